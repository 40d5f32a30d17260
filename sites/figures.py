"""Times, counts and shares as people read them."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, tzinfo

NOTHING = "–"


def instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def time_in(zone: tzinfo | None, moment: datetime) -> str:
    local = moment.astimezone(zone or UTC)
    return f"{local.day} {local:%b %Y, %H:%M:%S %Z}"


def duration(seconds: float | None) -> str:
    """To two units, such as "2 min 5 s"."""
    if seconds is None:
        return NOTHING
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h"), (minutes, "min"), (rest, "s")]
    first = next((place for place, (count, _) in enumerate(parts) if count), None)
    if first is None:
        return "0 s"
    return " ".join(f"{count} {unit}" for count, unit in parts[first : first + 2] if count)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 12, joint: str = "") -> str:
    """`joint`, such as "and", comes before the last."""
    shown = list(names)
    if len(shown) > most:
        shown, joint = [*shown[:most], f"{len(shown) - most:,} more"], joint or "and"
    if not (joint and shown[1:]):
        return ", ".join(shown)
    return f"{', '.join(shown[:-1])} {joint} {shown[-1]}"


def first_few(sentences: Sequence[str], most: int) -> list[str]:
    more = len(sentences) - most
    return [*sentences[:most], *[f"And {more:,} more."] * (more > 0)]


def percent(share: float | None) -> str:
    """Never rounds a share that is short of everyone to 100%, nor one of someone to 0%."""
    if share is None:
        return NOTHING
    if share in (0, 1) or 0.01 <= share <= 0.99:
        return f"{share:.0%}"
    if 0.001 <= share <= 0.999:
        return f"{share:.1%}"
    return "under 0.1%" if share < 0.5 else "over 99.9%"
