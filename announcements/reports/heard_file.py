"""heard.csv: what every caller of a backtest would have heard. It can have millions of rows."""

from collections.abc import Callable, Iterator
from datetime import datetime, tzinfo
from itertools import chain
from pathlib import Path

from announcements.answering.decision import Answer
from announcements.evaluation.replayed_replies import HeardReplay, Replies
from announcements.reports.rendering.exports import text_cell
from sites.records.calls import Calls
from sites.records.events import Outcome

_HEADER = (
    "call_id,queue,class,queued_at,gamma,asked_after_seconds,status,estimate_seconds,"
    "announced_seconds,outcome,wait_seconds\r\n"
)
_CALLS_AT_ONCE = 5000
_OUTCOMES = [outcome.name.lower() for outcome in Outcome]


def write_heard(
    calls: Calls, heard: HeardReplay, zone: tzinfo, out: Path, progress: Callable[[float], None]
) -> None:
    """A row for each call, time of asking and γ, in that order."""
    with (out / "heard.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(_HEADER)
        for start in range(0, len(calls), _CALLS_AT_ONCE):
            rows = slice(start, min(start + _CALLS_AT_ONCE, len(calls)))
            file.write("".join(_lines(calls, rows, heard.of_calls(rows), zone)))
            progress(rows.stop / len(calls))


def _lines(calls: Calls, rows: slice, heard: HeardReplay, zone: tzinfo) -> Iterator[str]:
    """A call's own cells are formatted once, not once for each of its rows."""
    starts, ends = _starts(calls, rows, zone), _ends(calls[rows])
    asks = list(zip(heard.asks.row.tolist(), heard.asks.held_seconds.tolist(), strict=True))
    by_gamma = [
        [
            f"{starts[row]},{text},{held},{reply},{ends[row]}\r\n"
            for (row, held), reply in zip(asks, _replies(replies), strict=True)
        ]
        for text, replies in ((str(gamma), each) for gamma, each in heard.replies.items())
    ]
    return chain.from_iterable(zip(*by_gamma, strict=True))


def _starts(calls: Calls, rows: slice, zone: tzinfo) -> list[str]:
    places = [
        f"{text_cell(queue)},{text_cell(name)}"
        for queue, name in zip(calls.layout.queues, calls.classes, strict=True)
    ]
    columns = (
        range(rows.start, rows.stop),
        calls.rank[rows].tolist(),
        calls.queued_at[rows].tolist(),
    )
    return [
        f"{text_cell(calls.call_id(row))},{places[rank]},"
        f"{datetime.fromtimestamp(at, zone).isoformat()}"
        for row, rank, at in zip(*columns, strict=True)
    ]


def _ends(calls: Calls) -> list[str]:
    # Subtracting two times of this century leaves noise below a microsecond.
    columns = calls.outcome, calls.took_callback, calls.wait_seconds.round(6)
    return [
        f"{'callback' if called_back else _OUTCOMES[outcome]},{wait if outcome else ''}"
        for outcome, called_back, wait in zip(*(each.tolist() for each in columns), strict=True)
    ]


def _replies(replies: Replies) -> list[str]:
    bare = [f"{answer.status},," for answer in Answer]
    bare[Answer.NO_WAIT], bare[Answer.ESTIMATE] = "no_wait,0,0", ""
    return [
        bare[answer] or f"estimate,{seconds:.3f},{announced:.0f}"
        for answer, seconds, announced in zip(*(each.tolist() for each in replies), strict=True)
    ]
