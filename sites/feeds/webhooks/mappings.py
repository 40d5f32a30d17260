"""A mapping's rules, read from TOML. docs/integrator/webhooks.md describes the format."""

import tomllib
from collections.abc import Collection
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sites.feeds.webhooks.expressions import Expression, ExpressionError, compile_expression
from sites.records.agents import AGENT_STATES
from sites.records.events import EVENT_TYPES

MAX_RULES_LENGTH = 20_000
BUSY = "busy"  # with work that is no call of the site's
BUILT_IN = {path.stem: path for path in Path(__file__).parent.glob("*.toml")}

_MOST_RULES = 50
# The first of each is required.
_CALL_FIELDS = ("call_id", "at", "queue", "class", "priority", "agent")
_AGENT_FIELDS = ("agent", "at", "queues")
_FIELDS = dict.fromkeys(EVENT_TYPES, _CALL_FIELDS) | dict.fromkeys(
    (*AGENT_STATES, BUSY), _AGENT_FIELDS
)
_TOP_KEYS = dict.fromkeys(("rule", "messages", "prepare", "timezone", *_CALL_FIELDS, "queues"))


class MappingError(ValueError):
    pass


class MappingRule(NamedTuple):
    number: int  # from 1
    when: Expression | None
    condition: str  # `when`, as it was written
    becomes: str  # a type of call event, an agent's state, or BUSY
    fields: dict[str, Expression]

    def __str__(self) -> str:
        return f"Rule {self.number} ({self.becomes})"


class EventMapping(NamedTuple):
    rules: tuple[MappingRule, ...]
    messages: Expression | None = None
    prepare: Expression | None = None
    zone: tzinfo | None = None  # of times that have no offset


@cache
def built_in(name: str) -> EventMapping:
    return read_mapping(BUILT_IN[name].read_text())


def read_mapping(text: str) -> EventMapping:
    """Raises `MappingError`."""
    if len(text) > MAX_RULES_LENGTH:
        raise MappingError(f"The rules may have at most {MAX_RULES_LENGTH:,} characters.")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise MappingError(f"This is not TOML: {error}. Put each value in quotes.") from None
    _check_keys(document, _TOP_KEYS, "Above the first rule")
    tables = document.pop("rule", None)
    if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
        raise MappingError("There is no rule. Begin each one with the line [[rule]].")
    if len(tables) > _MOST_RULES:
        raise MappingError(f"A mapping may have at most {_MOST_RULES} rules.")
    zone = _zone(document.pop("timezone")) if "timezone" in document else None
    shared = _compiled(document, "Above the first rule")
    rules = tuple(_rule(number, table, shared) for number, table in enumerate(tables, 1))
    return EventMapping(rules, shared.get("messages"), shared.get("prepare"), zone)


def _rule(number: int, table: dict[str, Any], shared: dict[str, Expression]) -> MappingRule:
    where, becomes = f"Rule {number}", table.pop("becomes", None)
    if not isinstance(becomes, str) or becomes not in _FIELDS:
        raise MappingError(f"{where}: `becomes` must be one of {', '.join(_FIELDS)}.")
    names = _FIELDS[becomes]
    _check_keys(table, ("when", "becomes", *names), where)
    given = shared | _compiled(table, where)
    if names[0] not in given:
        raise MappingError(f"{where} needs `{names[0]}`, in the rule or above the first rule.")
    fields = {name: given[name] for name in names if name in given}
    return MappingRule(number, given.get("when"), table.get("when", ""), becomes, fields)


def _check_keys(table: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise MappingError(f"{where}: `{key}` has no meaning here. Use {', '.join(known)}.")


def _compiled(table: dict[str, Any], where: str) -> dict[str, Expression]:
    compiled = {}
    for key, text in table.items():
        try:
            if not isinstance(text, str):
                raise ExpressionError("it must be in quotes")
            compiled[key] = compile_expression(text)
        except ExpressionError as error:
            raise MappingError(f"{where}, `{key}`: {error}.") from None
    return compiled


def _zone(name: Any) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError, TypeError):
        raise MappingError("`timezone` must be a name such as Europe/Paris.") from None
