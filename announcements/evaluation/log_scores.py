"""What callers really heard, against what they then waited."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

import numpy as np

from announcements.compat.log_entries import LogEntries, outcomes_of_log
from announcements.evaluation.comparison import left_early_scores
from announcements.measures.groups import breakdowns, by_class
from announcements.measures.measure import Measure
from announcements.measures.outcomes import Exclusion, Outcomes, Result
from announcements.measures.scoring import Row, mean, scores
from sites.records.calls import Floats, Mask
from sites.state.moment import QueueRules

_TABLES = ("", "_counts", "_by_estimator", "_by_hour", "_by_queue_length", "_by_day")


def told_tables(
    log: Outcomes | LogEntries, classes: Sequence[str], rules: QueueRules, zone: tzinfo
) -> dict[str, list[Row]]:
    """First announcements and repeats are never pooled: a repeat is of the remaining wait."""
    outcomes = log if isinstance(log, Outcomes) else outcomes_of_log(log, rules)
    tables: dict[str, list[Row]] = {f"told{suffix}": [] for suffix in _TABLES}
    for kind, chosen in (("first", outcomes.is_first), ("repeat", ~outcomes.is_first)):
        asked = outcomes[chosen & np.isfinite(outcomes.asked_at)]
        for name, members in by_class(classes, asked.rank) if len(asked) else ():
            for table, row in _rows(asked[members], zone):
                tables[table].append({"class": name, "announcement": kind} | row)
    return tables


def _rows(asked: Outcomes, zone: tzinfo) -> Iterator[tuple[str, Row]]:
    waited = (asked.held_seconds > asked.ring_seconds) & (asked.seen_seconds > 0)
    fates, total = _fates(asked, waited), Measure.of(asked).total
    counts = {fate: int(mask.sum()) for fate, mask in fates.items()}
    held_on = asked.seen_seconds[asked.result == Result.NO_WAIT_BUT_HELD]
    wrongly = {"no_wait_but_held": len(held_on), "no_wait_held_seconds": mean(held_on)}
    yield "told_counts", {"requests": len(asked)} | counts | wrongly

    good = asked[fates["scored"]]
    waits, betas = good.seen_seconds, good.extra["beta"]
    alphas = betas * good.gamma / (1 - good.gamma)

    def scored(rows: slice | np.ndarray, told: Floats = good.told_seconds) -> Row:
        figures = scores(waits[rows], told[rows], alphas[rows], betas[rows])
        return {"gamma": mean(good.gamma[rows])} | figures

    plain = {
        f"{name}_calls": int(getattr(total, name)) for name in ("in_time", "late", "left_early")
    }
    others = {"unrounded_cost": scored(slice(None), good.estimate_seconds)["cost"]}
    others |= left_early_scores(Measure.of(asked[waited & (asked.told_seconds > 0)]).total)
    yield "told", plain | {"spoken_coverage": total.coverage} | scored(slice(None)) | others
    for name in sorted(set(good.extra["estimator"])):
        yield "told_by_estimator", {"estimator": name} | scored(good.extra["estimator"] == name)
    for kind, group, rows in breakdowns(good.asked_at, good.extra["ahead"], zone):
        yield f"told_by_{kind}", group | scored(rows)


def _fates(asked: Outcomes, waited: Mask) -> dict[str, Mask]:
    """Each request has the first of these fates that fits it."""
    tests = {
        "no_wait": asked.told_seconds == 0,
        "no_figure": np.isnan(asked.told_seconds),
        "never_queued": asked.exclusion == Exclusion.NEVER_QUEUED,
        "callbacks": asked.took_callback,
        "no_exit": asked.exclusion == Exclusion.NO_EXIT,
        "closed_or_untrusted": ~asked.counts,
        "no_promise": asked.is_lower_bound,
        "ended_at_once": ~waited,
        "unanswered": ~asked.answered,
        "scored": np.ones(len(asked), bool),
    }
    first = np.argmax(list(tests.values()), axis=0)
    return {fate: first == place for place, fate in enumerate(tests)}
