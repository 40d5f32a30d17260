"""The log as reports of earlier releases read it. They now read `Outcomes`."""

from typing import Any

import numpy as np

from announcements.answering.outcome_store import load_outcomes
from announcements.compat.log_entries import LogEntries, LogEntry, as_log
from announcements.reports.periods import Period
from sites.models import Site


def load_log(site: Site, period: Period, repeats: bool = True) -> LogEntries:
    seen = load_outcomes(site, *period.seconds(site), repeats=repeats, fields=("alpha", "repeat"))
    seen = seen[np.isfinite(seen.asked_at)]
    columns: Any = {name: getattr(seen, name, None) for name in LogEntry._fields}
    columns |= {**seen.extra, "at": seen.asked_at, "spoken_seconds": seen.told_seconds}
    columns["exited_at"] = np.where(np.isinf(seen.held_until), np.nan, seen.held_until)
    return as_log(map(LogEntry, *(columns[name] for name in LogEntry._fields)))
