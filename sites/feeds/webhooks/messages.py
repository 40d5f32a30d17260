"""Applies a mapping to a body. Nothing of the body comes out but the mapped fields."""

import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

from sites.feeds.webhooks.expressions import (
    Evaluator,
    ExpressionError,
    TooMuchWork,
    is_true,
)
from sites.feeds.webhooks.mappings import EventMapping, MappingError, MappingRule

# A body gets these steps, and one more for each byte. So the work grows no faster than the body.
_LEAST_STEPS, _MOST_STEPS = 10_000, 500_000
_STEPS_OF_AN_EVENT = 20
_NOT_TEXT = frozenset(["queues", "at", "priority"])
_TOO_MUCH = "The mapping takes too many steps. Simplify it"
# A larger Unix time is in thousandths: in seconds it would be after the year 5000.
_LATEST_SECONDS = 1e11


class Match(NamedTuple):
    message: int  # from 0
    rule: MappingRule
    fields: dict[str, Any]  # text, but for `queues` (a list), `priority` and `at` (numbers)

    def __str__(self) -> str:
        return f"Message {self.message + 1}, rule {self.rule.number} ({self.rule.becomes})"


class Miss(NamedTuple):
    """Why a rule made no event of a message."""

    message: int
    rule: MappingRule | None  # None: no rule could be tried
    reason: str


class MappedBody:
    """Raises `MappingError`. With `explain`, it also keeps `misses`."""

    def __init__(
        self, mapping: EventMapping, body: Any, size_bytes: int, most: int, explain: bool = False
    ) -> None:
        """`most` limits the messages, and the events that they make."""
        self._mapping, self._explain = mapping, explain
        self._evaluator = Evaluator(min(_LEAST_STEPS + size_bytes, _MOST_STEPS))
        self.misses: list[Miss] = []
        self.matches: list[Match] = []
        try:
            messages = self._messages(body)
            self.count = len(messages)
            for index, message in enumerate(messages):
                self.matches += self._matches(index, message)
                if max(self.count, len(self.matches)) > most:
                    raise MappingError(f"Send at most {most:,} messages or events at a time.")
        except TooMuchWork:
            raise MappingError(f"{_TOO_MUCH}, or send fewer messages at a time.") from None

    def _messages(self, body: Any) -> list[Any]:
        if self._mapping.messages:
            try:
                body = self._evaluator.value(self._mapping.messages, body)
            except ExpressionError as error:
                raise MappingError(f"`messages`: {error}.") from None
            if body is None:
                return []
        return body if isinstance(body, list) else [body]

    def _matches(self, index: int, message: Any) -> Iterator[Match]:
        if self._mapping.prepare:
            try:
                message = self._evaluator.value(self._mapping.prepare, message)
            except ExpressionError as error:
                self._miss(index, None, f"`prepare` failed: {error}.")
                return
        for rule in self._mapping.rules:
            try:
                holds = rule.when is None or self._evaluator.value(rule.when, message)
            except ExpressionError as error:  # a message of another shape is of no interest
                self._miss(index, rule, f"`when` failed: {error}.")
                continue
            if holds is not False and is_true(holds):
                yield self._match(index, rule, message)
            elif self._explain:
                self._miss(index, rule, "")

    def _miss(self, index: int, rule: MappingRule | None, reason: str) -> None:
        if self._explain:
            self.misses.append(Miss(index, rule, reason))

    def _match(self, index: int, rule: MappingRule, message: Any) -> Match:
        match = Match(index, rule, {})
        self._evaluator.spend(_STEPS_OF_AN_EVENT)
        for name, expression in rule.fields.items():
            try:
                value = self._evaluator.value(expression, message)
                if type(value) is str and 0 < len(value) < 100 and name not in _NOT_TEXT:
                    match.fields[name] = value.strip()
                elif value is not None and value != "":
                    match.fields[name] = self._converted(name, value)
            except ExpressionError as error:
                raise MappingError(f"{match}, `{name}`: {error}.") from None
        return match

    def _converted(self, name: str, value: Any) -> Any:
        if name == "queues":
            values = value if isinstance(value, list) else [value]
            self._evaluator.spend(len(values))
            return [self._text(each) for each in values]
        if name == "at":
            return _instant(self._text(value), self._mapping.zone)
        return _number(self._text(value)) if name == "priority" else self._text(value)

    def _text(self, value: Any) -> str:
        is_number = type(value) in (int, float) and abs(value) < 1e40
        if not (is_number or isinstance(value, str)):
            raise ExpressionError("it must give text or a number")
        text = str(value)
        self._evaluator.spend(len(text) // 100)
        return text.strip()


def check_work(mapping: EventMapping) -> None:
    """Raises `MappingError` for a mapping that is too much work even on an empty message."""
    evaluator, expressions = Evaluator(_LEAST_STEPS), [mapping.messages, mapping.prepare]
    expressions += [each for rule in mapping.rules for each in (rule.when, *rule.fields.values())]
    try:
        for expression in filter(None, expressions):
            with suppress(ExpressionError):
                evaluator.value(expression, {})
    except TooMuchWork:
        raise MappingError(f"{_TOO_MUCH}.") from None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ExpressionError("it must give a number") from None


def _instant(text: str, zone: tzinfo | None) -> float:
    """In Unix seconds."""
    try:
        if text.replace(".", "", 1).isdecimal():
            seconds = float(text)
            for _ in range(3):  # milli-, micro- and nanoseconds
                if seconds <= _LATEST_SECONDS:
                    break
                seconds /= 1000
            if seconds < 1e9:
                raise ExpressionError("this number is too small for a Unix time")
            return datetime.fromtimestamp(seconds, UTC).timestamp()
        moment = datetime.fromisoformat(text.upper())
        if moment.tzinfo:
            return moment.timestamp()
        if zone is None:
            raise ExpressionError("this time has no offset, so the mapping needs a `timezone`")
        # When clocks go back an hour comes twice, and a live event is of the nearer one.
        both = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        return min(both, key=lambda each: abs(each - time.time()))
    except ExpressionError:
        raise
    except (ValueError, OverflowError, OSError):
        raise ExpressionError("it must give a Unix time, or one in ISO 8601") from None
