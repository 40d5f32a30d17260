"""Callers who hold while most others take a callback that goes before them."""

import numpy as np

from announcements.estimators.table import PREFERRED
from benchmarks.callbacks import RULES, centre
from sites.state.replay import Timeline


def test_short_and_long_figures_hold_about_as_often():
    run = centre(agents=20, taking=0.67, go_first=True, calls=20_000, seed=110, steady=False)
    calls = run.calls[:20_000]
    waits = run.would_answer_at[:20_000] - calls.queued_at
    rows = np.flatnonzero(~calls.took_callback & (waits > 0))[1000::3]
    told = PREFERRED.forecast(Timeline(calls, RULES).on_arrival(0, rows)).seconds_if_waiting(0.8)
    in_time = (waits[rows] <= told)[told.argsort()]
    # The callbacks' rate over the pace of the latest answers gives quarters 40 points apart.
    assert np.ptp([quarter.mean() for quarter in np.array_split(in_time, 4)]) < 0.3
