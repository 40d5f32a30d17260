"""What the calibrated estimator sees of the queue.

Stored calibrations and the prior hold a weight for each input, by position. A change here needs a
new `calibrated.FORMAT` and a new prior.
"""

import numpy as np

from sites.calls import Floats
from sites.queue_state import LOOKBACK_SECONDS, Mark, Moment, Value

# The first inputs are all those that a waiting caller can raise. No fit may let the estimate fall
# as one of them rises. The others come from calls that have left the queue.
RISING_INPUTS = 20

_HOUR = LOOKBACK_SECONDS


def inputs(moment: Moment) -> Floats:
    """Logarithms, for a caller at the back of the class's line: a row for each caller."""
    columns = [*_line(moment), *_overtaking(moment), *_abandons(moment)]
    for ranks in (moment.everyone, moment.own):
        columns += _answers(moment, ranks)
    return np.log(np.array(columns)).T


def _line(moment: Moment) -> list[Value]:
    own, higher, everyone = moment.own, moment.higher, moment.everyone
    lower = range(moment.rank + 1, len(everyone))
    same, above, below = moment.waiting(own), moment.waiting(higher), moment.waiting(lower)
    longest_own, longest_lower = moment.longest_wait(own), moment.longest_wait(lower)
    longest_ahead = np.maximum(longest_own, moment.longest_wait(higher))
    longest = np.maximum(longest_ahead, longest_lower)
    # Calls that were overtaken may be waiting for other agents, or their exit may have been lost.
    served_up_to = moment.since_last(Mark.ANSWERED, own) + moment.last_wait(Mark.ANSWERED, own)
    served_up_to = np.minimum(served_up_to, _HOUR)
    in_turn = np.minimum(np.maximum(moment.count(Mark.QUEUED, own, served_up_to), 0), same)
    ahead, waiting = same + above, same + above + below
    return [
        *map(_count, (ahead, ahead > 0, waiting, waiting > 0, same, above, below, in_turn + above)),
        *map(_seconds, (longest_own, longest_ahead, longest_lower, longest)),
        _seconds(np.minimum(longest_own, served_up_to)),
        _seconds(np.minimum(longest_own, moment.since_last(Mark.ANSWERED, own))),
        _seconds(np.minimum(longest, moment.since_last(Mark.ANSWERED, everyone))),
    ]


def _overtaking(moment: Moment) -> list[Value]:
    """Arrivals of higher classes, and the inverse of the answers that they leave over."""
    columns = [_count(moment.count(Mark.QUEUED, moment.higher, 120))]
    for span in (600, _HOUR):
        arrivals = moment.count(Mark.QUEUED, moment.higher, span)
        spare = np.maximum(moment.count(Mark.ANSWERED, moment.everyone, span) - arrivals, 0)
        columns += [_count(arrivals), 1.0 / _count(spare)]
    return columns


def _abandons(moment: Moment) -> list[Value]:
    columns = [_count(moment.count(Mark.ABANDONED, moment.own, 600))]
    for span in (120, 600, _HOUR):
        columns += _number_and_mean_wait(moment, Mark.ABANDONED, moment.everyone, span)
    return columns


def _answers(moment: Moment, ranks: range) -> list[Value]:
    columns = [_seconds(moment.last_wait(Mark.DELAYED, ranks))]
    for back in (1, 3, 8):
        columns.append(_seconds(moment.since_last(Mark.ANSWERED, ranks, back)))
        columns.append(_seconds(moment.mean_of_last_waits(Mark.ANSWERED, ranks, back)))
    for span in (30, 120, 600, 1200, _HOUR):
        columns.append(_count(moment.count(Mark.ANSWERED, ranks, span)))
        columns += _number_and_mean_wait(moment, Mark.DELAYED, ranks, span)
    return columns


def _number_and_mean_wait(moment: Moment, mark: Mark, ranks: range, span: float) -> list[Value]:
    number = moment.count(mark, ranks, span)
    return [
        _count(number),
        _seconds(moment.total_wait(mark, ranks, span) / (number + (number < 1))),
    ]


def _count(calls: Value) -> Value:
    return calls + 1.0


def _seconds(seconds: Value) -> Value:
    return seconds + 3.0
