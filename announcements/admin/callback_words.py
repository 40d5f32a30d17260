"""What became of a callback, as the call's story and the call finder tell it."""

import math

from announcements.measures.callbacks import Callback
from sites.figures import counted, duration

_RESULTS = {
    "reached": "The caller was reached",
    "not_reached": "The caller was not reached",
    "pending": "The callback is still pending",
}


def callback_in_words(callback: Callback) -> str:
    tries = callback.attempt_count
    result = _RESULTS[callback.result] + f", after {counted(tries, 'attempt')}" * bool(tries)
    saved = f" That saved {duration(callback.saved_seconds)} of hold." * (
        callback.saved_seconds > 0
    )
    return f"{_timing(callback)} {result}.{saved}"


def _timing(callback: Callback) -> str:
    if not (promise := callback.promise):
        return "No time was promised for the callback."
    start = f"{duration(promise.low_seconds)} to" if promise.low_seconds else "less than"
    promised = f"A callback was promised in {start} {duration(promise.high_seconds)}"
    if callback.rung_at == math.inf:
        over = duration(callback.overdue_seconds)
        return f"{promised}, and is overdue by {over}." if callback.is_overdue else f"{promised}."
    verdict = {
        "on_time": "on time",
        "late": f"{duration(max(callback.rung_at - promise.ends_at, 1))} late",
        "early": "long before the window",
    }[callback.timing]
    return f"{promised}, and came after {duration(callback.rung_at - promise.at)}: {verdict}."
