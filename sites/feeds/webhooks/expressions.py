"""JMESPath with a limit on its work.

JMESPath has no loops, but `[@, @] | [@, @] | ...` doubles a value at each step. So every step is
counted, and so is the size of whatever a function, a comparison or `[]` is about to go through.
"""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import jmespath
from jmespath import exceptions, functions, visitor

Node = dict[str, Any]
_Run = Callable[["Evaluator", Any], Any]

_CHARACTERS_A_STEP = 32
_SHORTCUTS_A_STEP = 4
_MOST_DEPTH = 60
_ORDERS = {"lt": "<", "lte": "<=", "gt": ">", "gte": ">="}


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
        return Expression(_Translation(tree).run, _size(tree) // _SHORTCUTS_A_STEP + 1)
    except exceptions.EmptyExpressionError:
        raise ExpressionError("it is empty") from None
    except exceptions.IncompleteExpressionError:
        raise ExpressionError("it ends too soon") from None
    except exceptions.ParseError as error:
        rest = text[error.lex_position :][:20]
        raise ExpressionError(f"it is not JMESPath from “{rest}” on") from None
    except (RecursionError, MemoryError, SyntaxError):  # the last two from Python's own parser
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


class _Translation:
    """Mappings are mostly paths and tests, which run many times faster as one Python expression.

    All else, and so all that goes through a list, is left to the library's interpreter. No text of
    the mapping enters the source: each name and value is bound to a variable.
    """

    def __init__(self, tree: Node) -> None:
        self._bound: dict[str, Any] = {"is_true": is_true}
        self._numbers = count()
        self.run: _Run = eval(f"lambda ev, data: {self._source(tree, 'data')}", self._bound)

    def _bind(self, value: Any) -> str:
        self._bound[name := f"bound{next(self._numbers)}"] = value
        return name

    def _source(self, node: Node, data: str) -> str:
        """`data` is the name of a variable."""
        kind, children, held = node["type"], node["children"], f"held{next(self._numbers)}"
        match kind:
            case "field":
                return (
                    f"({data}.get({self._bind(node['value'])}) if type({data}) is dict else None)"
                )
            case "subexpression" | "pipe" | "index_expression":
                steps = (
                    f"{held} := {self._source(child, held if place else data)}"
                    for place, child in enumerate(children)
                )
                return f"({', '.join(steps)},)[-1]"
            case "index":
                return f"ev.visit_index({self._bind(node)}, {data})"
            case "comparator" if node["value"] in ("eq", "ne") and _is_text(children[1]):
                sign, text = "==" if node["value"] == "eq" else "!=", children[1]["value"]
                return f"({self._source(children[0], data)} {sign} {self._bind(text)})"
            case "comparator" if node["value"] in _ORDERS and _is_number(children[1]):
                left, number = self._source(children[0], data), self._bind(children[1]["value"])
                otherwise = f"None if {held} is None else ev.visit({self._bind(node)}, {data})"
                compared = f"{held} {_ORDERS[node['value']]} {number}"
                return f"({compared} if type({held} := {left}) is int else {otherwise})"
            case "and_expression" | "or_expression":
                left, right = (self._source(child, data) for child in children)
                if_so, if_not = (right, held) if kind == "and_expression" else (held, right)
                test = f"({held} := {left}) or {held} is not False and is_true({held})"
                return f"({if_so} if {test} else {if_not})"
            case "multi_select_dict":
                pairs = (
                    f"{self._bind(pair['value'])}: {self._source(pair['children'][0], data)}"
                    for pair in children
                )
                return f"(None if {data} is None else {{{', '.join(pairs)}}})"
            case "function_expression" if _splits_at_text(node):
                text = self._source(children[0]["children"][0], data)
                return f"ev.split({text}, {self._bind(children[1]['children'][0]['value'])})"
        return f"ev.visit({self._bind(node)}, {data})"


def _splits_at_text(node: Node) -> bool:
    return node["value"] == "split" and _is_text(node["children"][1]["children"][0])


def _is_number(node: Node) -> bool:
    return node["type"] == "literal" and type(node["value"]) in (int, float)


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

    def split(self, text: Any, separator: str) -> Any:
        if type(text) is not str:
            return _OPTIONS.custom_functions.call_function("split", [text, separator])  # type: ignore[union-attr]
        self.spend(len(text) // _CHARACTERS_A_STEP)
        return text.split(separator)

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
