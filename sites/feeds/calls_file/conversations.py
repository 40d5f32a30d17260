"""Who answered each call, when the conversation ended, and what the phone system announced.

All are optional, so a cell that cannot be used costs that fact and not the row.
"""

import numpy as np

from sites.feeds.calls_file.cells import Cells
from sites.feeds.calls_file.columns import Columns
from sites.feeds.calls_file.units import Durations
from sites.feeds.calls_file.verdicts import Verdicts
from sites.feeds.files.labels import is_null, tidy
from sites.feeds.files.times.durations import UNREADABLE
from sites.feeds.history.visits import Visits
from sites.records.agents import MAX_AGENT_LENGTH
from sites.records.calls import MAX_INCUMBENT_SECONDS, NO_AGENT, Floats, Mask
from sites.records.events import Outcome

MAX_TALK_SECONDS = 12 * 3600.0
_ROUNDING_SECONDS = 1.0


def add_agents(visits: Visits, cells: Cells, verdicts: Verdicts) -> None:
    if "agent" not in cells.values:
        return
    codes, is_answered = cells.values.pop("agent"), visits.outcome == Outcome.ANSWERED
    names = ["" if is_null(text) else tidy(text) for text in cells.texts["agent"]]
    is_unfit = np.array([len(n) > MAX_AGENT_LENGTH or not n.isprintable() for n in names])[codes]
    verdicts.note(
        f"the agent is over {MAX_AGENT_LENGTH} characters or not plain text, and was left out",
        is_unfit & is_answered,
    )
    is_named = np.array(names, bool)[codes] & ~is_unfit
    visits.agent_names = names
    visits.agent_codes = np.where(is_answered & is_named, codes, NO_AGENT)


def add_ends(
    visits: Visits, ended_at: Floats, cells: Cells, columns: Columns, verdicts: Verdicts
) -> None:
    """`ended_at` is the file's column. Where that gives no end, a talk time may."""
    is_answered = visits.outcome == Outcome.ANSWERED
    ends = np.where(is_answered, ended_at, np.nan)
    if _are_ends_of_waits(ends - visits.exited_at):
        header = columns.header("ended_at")
        verdicts.note(f"{header} was taken for the end of the wait, not of the conversation")
        ends[:] = np.nan
    if "talk" in columns and (is_missing := is_answered & np.isnan(ends)).any():
        ends[is_missing] = (visits.exited_at + _talk_seconds(cells, columns, verdicts))[is_missing]
    is_unlikely: Mask = ends - visits.exited_at >= MAX_TALK_SECONDS
    is_unlikely |= ends > verdicts.reading.options.not_after
    verdicts.note(
        "the call ends in the future or after 12 hours; its end was left out", is_unlikely
    )
    if (is_known := ~np.isnan(ends) & ~is_unlikely).any():
        visits.ended_at = np.where(is_known, np.maximum(ends.round(6), visits.exited_at), np.inf)


def add_incumbents(visits: Visits, cells: Cells, columns: Columns, verdicts: Verdicts) -> None:
    if (field := "incumbent_seconds") not in columns:
        return
    header = columns.header(field)
    seconds = Durations(cells, columns, verdicts).seconds(field)
    is_usable = (seconds >= 0) & (seconds <= MAX_INCUMBENT_SECONDS)
    remark = f"{header} is not a wait of 0 seconds to a day, and was left out"
    verdicts.note(remark, ~is_usable & ~np.isnan(seconds))
    visits.incumbent_seconds = np.where(is_usable, seconds, np.inf)


def _are_ends_of_waits(talk_seconds: Floats) -> bool:
    known = talk_seconds[~np.isnan(talk_seconds)]
    return len(known) >= 20 and bool((known <= _ROUNDING_SECONDS).mean() > 0.9)


def _talk_seconds(cells: Cells, columns: Columns, verdicts: Verdicts) -> Floats:
    seconds = Durations(cells, columns, verdicts).seconds("talk", noting=False)
    return np.where(seconds == UNREADABLE, np.nan, seconds)
