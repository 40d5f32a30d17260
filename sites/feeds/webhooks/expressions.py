"""JMESPath with a limit on its work.

JMESPath has no loops, but `[@, @] | [@, @] | ...` doubles a value at each step. So every step is
counted, and so is the size of whatever a function, a comparison or `[]` is about to go through.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jmespath
from jmespath import exceptions, functions, visitor

Node = dict[str, Any]
_Run = Callable[["Evaluator", Any], Any]

_CHARACTERS_A_STEP = 32
_SHORTCUTS_A_STEP = 4
_MOST_DEPTH = 60


class ExpressionError(ValueError):
    """The message never quotes the data, which may hold a caller's number."""


class TooMuchWork(Exception):
    pass


class Expression(NamedTuple):
    run: _Run
    steps: int  # those that `run` does not count by itself


class _Functions(functions.Functions):
    """Two from the community's edition of JMESPath, which pass null through."""

    @functions.signature({"types": ["string", "null"]})
    def _func_lower(self, text: str | None) -> str | None:
        return text and text.lower()

    @functions.signature({"types": ["string", "null"]}, {"types": ["string"]})
    def _func_split(self, text: str | None, separator: str) -> list[str] | None:
        return None if text is None else text.split(separator)


_OPTIONS = visitor.Options(custom_functions=_Functions())


def compile_expression(text: str) -> Expression:
    """Also finds what JMESPath would notice only on meeting data. Raises `ExpressionError`."""
    try:
        tree = _metered(dict(jmespath.compile(text).parsed), _MOST_DEPTH)
        return Expression(_shortcut(tree), _size(tree) // _SHORTCUTS_A_STEP + 1)
    except exceptions.EmptyExpressionError:
        raise ExpressionError("it is empty") from None
    except exceptions.IncompleteExpressionError:
        raise ExpressionError("it ends too soon") from None
    except exceptions.ParseError as error:
        rest = text[error.lex_position :][:20]
        raise ExpressionError(f"it is not JMESPath from “{rest}” on") from None
    except RecursionError:
        raise ExpressionError("it is nested too deeply") from None
    except ExpressionError:
        raise
    except (ValueError, TypeError):
        raise ExpressionError("it is not JMESPath") from None


def _metered(node: Node, depth: int) -> Node:
    """A copy, in which a node `weighed` stands above each value whose size decides the work."""
    if not depth:
        raise ExpressionError("it is nested too deeply")
    if node["type"] == "slice":  # its children are numbers
        if node["children"][2] == 0:
            raise ExpressionError("a slice cannot have the step 0")
        return node
    children = [_metered(child, depth - 1) for child in node["children"]]
    if node["type"] == "function_expression":
        _check_call(node["value"], len(children))
    compares_data = node["type"] == "comparator" and all(c["type"] != "literal" for c in children)
    if compares_data or node["type"] in ("function_expression", "flatten"):
        children = [{"type": "weighed", "children": [child]} for child in children]
    is_join = node["type"] == "function_expression" and node["value"] == "join"
    return node | {"children": children} | ({"type": "join"} if is_join else {})


def _size(node: Node) -> int:
    return 1 if node["type"] == "slice" else 1 + sum(map(_size, node["children"]))


def _shortcut(node: Node) -> _Run:
    """Mappings are mostly paths and tests, which run several times faster as closures.

    All else, and so all that goes through a list, is left to the library's interpreter.
    """
    kind, children = node["type"], node["children"]
    if path := _path(node):
        return partial(_follow, path)
    if kind == "comparator" and node["value"] in ("eq", "ne") and _is_text(children[1]):
        left, text, wanted = _shortcut(children[0]), children[1]["value"], node["value"] == "eq"
        return lambda ev, data: (left(ev, data) == text) is wanted
    if kind in ("and_expression", "or_expression", "pipe"):
        left, right = map(_shortcut, children)
        return {
            "pipe": lambda ev, data: right(ev, left(ev, data)),
            "and_expression": lambda ev, data: (
                right(ev, data) if (first := left(ev, data)) or is_true(first) else first
            ),
            "or_expression": lambda ev, data: (
                first if (first := left(ev, data)) or is_true(first) else right(ev, data)
            ),
        }[kind]
    if kind == "index_expression" and len(children) == 2 and children[1]["type"] == "index":
        whole, place = _shortcut(children[0]), children[1]
        return lambda ev, data: ev.visit_index(place, whole(ev, data))
    if kind == "multi_select_dict":
        pairs = [(pair["value"], _shortcut(pair["children"][0])) for pair in children]
        return lambda ev, data: None if data is None else {key: run(ev, data) for key, run in pairs}
    return lambda ev, data: ev.visit(node, data)


def _path(node: Node) -> tuple[str, ...]:
    steps = node["children"] if node["type"] == "subexpression" else [node]
    is_plain = all(step["type"] == "field" for step in steps)
    return tuple(step["value"] for step in steps) if is_plain else ()


def _follow(path: tuple[str, ...], _: "Evaluator", data: Any) -> Any:
    for name in path:
        if type(data) is not dict:
            return None
        data = data.get(name)
    return data


def _is_text(node: Node) -> bool:
    return node["type"] == "literal" and isinstance(node["value"], str)


def _check_call(name: str, given: int) -> None:
    table: dict[str, Any] = _Functions.FUNCTION_TABLE
    if name not in table:
        raise ExpressionError(f"there is no function {name}()")
    wanted = table[name]["signature"]
    if given < len(wanted) or (given > len(wanted) and not wanted[-1].get("variadic")):
        raise ExpressionError(f"{name}() takes {len(wanted)} argument{'s' * (len(wanted) > 1)}")


class Evaluator(visitor.TreeInterpreter):
    """Make one for each body. All its expressions share `steps`."""

    def __init__(self, steps: int) -> None:
        super().__init__(_OPTIONS)
        self.steps = steps

    def value(self, expression: Expression, data: Any) -> Any:
        """Raises `ExpressionError` or `TooMuchWork`."""
        self.steps -= expression.steps
        if self.steps < 0:
            raise TooMuchWork
        try:
            return expression.run(self, data)
        except exceptions.JMESPathTypeError as error:
            wanted = " or ".join(error.expected_types)
            cause = f"{error.function_name}() wants {wanted}, and got {error.actual_type}"
            raise ExpressionError(cause) from None
        except (ArithmeticError, RecursionError, TypeError, ValueError):
            raise ExpressionError("it met a value of a kind that it cannot work on") from None

    def visit(self, node: Node, value: Any) -> Any:  # type: ignore[override]
        self.steps -= 1
        if self.steps < 0:
            raise TooMuchWork
        return _VISITS[node["type"]](self, node, value)

    def visit_weighed(self, node: Node, value: Any) -> Any:
        result = self.visit(node["children"][0], value)
        pending = [result]
        while pending:
            part = pending.pop()
            if isinstance(part, str):
                self.spend(len(part) // _CHARACTERS_A_STEP)
            elif isinstance(part, list | dict):
                self.spend(len(part))
                pending += [*part, *part.values()] if isinstance(part, dict) else part
            elif isinstance(part, int):
                self.spend(part.bit_length() // _CHARACTERS_A_STEP)
        return result

    def visit_join(self, node: Node, value: Any) -> Any:
        """The one function whose result can be far larger than its arguments."""
        separator, parts = (self.visit(child, value) for child in node["children"])
        if isinstance(separator, str) and isinstance(parts, list):
            self.spend(len(separator) * len(parts) // _CHARACTERS_A_STEP)
        return _OPTIONS.custom_functions.call_function("join", [separator, parts])  # type: ignore[union-attr]

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise TooMuchWork


_VISITS = {
    name.removeprefix("visit_"): getattr(Evaluator, name)
    for name in dir(Evaluator)
    if name.startswith("visit_")
}


def is_true(value: Any) -> bool:
    """As in JMESPath, where 0 is true."""
    return bool(value) or type(value) in (int, float)
