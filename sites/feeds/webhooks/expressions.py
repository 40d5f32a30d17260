"""JMESPath with a limit on its work.

JMESPath has no loops, but `[@, @] | [@, @] | ...` doubles a value at each step. So every step is
counted, and so is the size of whatever a function, a comparison or `[]` is about to go through.
"""

from typing import Any

import jmespath
from jmespath import exceptions, functions, visitor

Node = dict[str, Any]

_CHARACTERS_A_STEP = 32
_MOST_DEPTH = 60


class ExpressionError(ValueError):
    """The message never quotes the data, which may hold a caller's number."""


class TooMuchWork(Exception):
    pass


class _Functions(functions.Functions):
    """Two from the community's edition of JMESPath, which pass null through."""

    @functions.signature({"types": ["string", "null"]})
    def _func_lower(self, text: str | None) -> str | None:
        return text and text.lower()

    @functions.signature({"types": ["string", "null"]}, {"types": ["string"]})
    def _func_split(self, text: str | None, separator: str) -> list[str] | None:
        return None if text is None else text.split(separator)


_OPTIONS = visitor.Options(custom_functions=_Functions())


def compile_expression(text: str) -> Node:
    """Also finds what JMESPath would notice only on meeting data. Raises `ExpressionError`."""
    try:
        return _metered(jmespath.compile(text).parsed, _MOST_DEPTH)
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

    def value(self, expression: Node, data: Any) -> Any:
        """Raises `ExpressionError` or `TooMuchWork`."""
        try:
            return self.visit(expression, data)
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
    return bool(value) or (value is not False and isinstance(value, int | float))
