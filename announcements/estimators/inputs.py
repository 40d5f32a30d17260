"""What the calibrated estimator sees of the queue."""

import numpy as np

from sites.calls import Floats
from sites.queue_state import Mark, Moment


def inputs(moment: Moment) -> Floats:
    """A row of logarithms for each caller."""
    everyone, own = moment.everyone, moment.own
    ahead, delayed = moment.ahead(), moment.count(Mark.DELAYED, own, 600)
    counts = [
        ahead,
        ahead == 0,
        delayed,
        moment.waiting(everyone),
        *(moment.count(Mark.ANSWERED, everyone, span) for span in (120, 600, 3600)),
        moment.count(Mark.QUEUED, moment.higher, 600),
        *(moment.count(Mark.QUEUED, everyone, span) for span in (120, 600)),
        moment.count(Mark.ABANDONED, everyone, 600),
        *(moment.mean_waiting(everyone, span) for span in (120, 600)),
    ]
    seconds = [
        moment.longest_wait(everyone),
        moment.longest_wait(moment.own_and_higher),
        moment.last_wait(Mark.DELAYED, own),
        moment.total_wait(Mark.DELAYED, own, 600) / np.maximum(delayed, 1),
        moment.since_last(Mark.ANSWERED, everyone),
    ]
    return np.log(np.concatenate((np.add(counts, 1.0), np.add(seconds, 5.0)))).T
