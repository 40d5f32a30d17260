"""The one telling of a report. The page, the mail, the terminal, the JSON and the XLSX show it.

A sentence that could be untrue is made from the figures. To add a subject, add a passage.
"""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from functools import cached_property
from typing import Any

from announcements.measures.findings import SERVICE, TRUTH
from announcements.measures.scoring import Row
from announcements.reports.overview.figures import CHANGES, REPLAYED, TONES, merged
from announcements.reports.rendering import findings
from announcements.reports.rendering.labels import Summary
from announcements.reports.rendering.page import Chart
from announcements.reports.rendering.passages import Bars, Figure, Line, Passage, Statement
from announcements.reports.rendering.report_charts import told_against_waited
from sites.figures import NOTHING, counted, duration, listed, percent

_COUNTS = {
    "in_time_calls": "Answered in time",
    "late_calls": "Waited longer",
    "left_early_calls": "Left before the time was up",
}
_MOST_PROBLEMS = 5
_MOST_DAYS = _MOST_NAMES = 7
_MOST_BARS = 6
_LEGEND = "The time told is a mean over those who got one, and the wait over all who were answered."


class Narration:
    """Of a summary, of its opening alone, or of several sites' opening.

    Earlier releases stored one verdict and no counts, or only the findings.
    """

    def __init__(self, opening: Summary) -> None:
        self._opening, self._total = opening, opening.get("overview", [{}])[0]
        self.verdict, self.actions = opening.get("verdict"), opening.get("actions", ())
        self.notes, self.links = opening.get("notes", ()), opening.get("links", {})
        self.is_replayed = self._total.get("basis") == REPLAYED
        self.has_calls = bool(self._total.get("calls"))

    @cached_property
    def passages(self) -> list[Passage]:
        told = [*self._overview()] if self.verdict else []
        said = {sentence for passage in told for sentence in passage.sentences()}
        rest = [one for one in (*self._opening.get("findings", ()), *self.notes) if one not in said]
        return [*filter(None, (*told, Passage("more", notes=rest)))]

    def as_data(self) -> list[dict[str, Any]]:
        return [
            {"key": one.key, "title": one.title, "text": list(one.sentences())}
            for one in self.passages
        ]

    def _overview(self) -> Iterator[Passage]:
        yield findings.against_rival(self._opening)
        yield from self._verdicts()
        if self.picture:
            chart, notes = self.picture, _present(self.picture.note, self.rounding)
            yield Passage("picture", chart.title, chart=chart, bars=self.bars, notes=notes)
        yield Passage("actions", "To do", self._things_to_do())
        yield findings.callbacks_passage(self._opening.get("callbacks", ()))
        yield Passage(
            "problems", "Problems of the feed", [Statement("", one) for one in self.problems]
        )
        if self.lines:
            only = findings.only(self._total)
            scope = only and f"Callers heard Holdcast{only}."
            notes = _present(self.idle, scope, self._unannounced, _LEGEND)
            yield Passage("lines", corner=self.line_headers[0], lines=self.lines, notes=notes)
        yield self._days()

    def _verdicts(self) -> Iterator[Passage]:
        total, tiles = self._total, self.tiles * self.has_calls
        told = _present(self.told, findings.counts(total), findings.estimate(total))
        served = _present(findings.counting(total), self.compared, *self.notes)
        if "verdicts" not in self._opening:
            yield _judged("verdict", "", self._opening["verdict"], tiles, told + served)
            return
        truth, service = self._opening["verdicts"]
        counts = [Figure(name, f"{total[k]:,}", "") for k, name in _COUNTS.items() if k in total]
        title = "Would callers have been told the truth?" if self.is_replayed else TRUTH
        yield _judged("truth", title, truth, (tiles[:1] + counts) * bool(total["told_calls"]), told)
        yield _judged("service", SERVICE, service, tiles[1:], served)

    def _things_to_do(self) -> list[Statement]:
        verdicts = self._opening.get("verdicts") or [self._opening["verdict"]]
        if not self.actions and all(row["tone"] == "good" for row in verdicts):
            return [Statement("Nothing.", "No rule found anything to change.")]
        return [
            Statement(
                _site(row) + row["finding"],
                row["remedy"],
                note=f"Rule: {row['rule']}.",
                page=row["page"],
                link=row["link"],
            )
            for row in self.actions
        ]

    def _days(self) -> Passage:
        """Every day of a week. Of a longer range, the worst of the days that were not good."""
        rows, title = self._opening.get("overview_by_day", []), "Day by day"
        if len(rows) > _MOST_DAYS:
            bad = [row for row in rows if row["tone"] in TONES[:2]]
            shown = sorted(bad, key=lambda row: TONES.index(row["tone"]))[:_MOST_DAYS]
            title = f"{len(bad)} of {len(rows)} days had a fault"
            title += f"; the spreadsheet has {len(bad) - len(shown)} more" * (len(shown) < len(bad))
            rows = sorted(shown, key=lambda row: row["day"])
        lines = [self._line(f"{date.fromisoformat(row['day']):%a %-d %b}", row) for row in rows]
        return Passage("days", title, corner="Day", lines=lines)

    @property
    def told(self) -> str:
        """What callers heard, or would have."""
        total = self._total
        kinds = {
            "told_calls": f"to expect a wait ({duration(total['mean_told_seconds'])} on average)",
            "no_wait": "to expect no wait",
            "no_promise": "only that the wait was long",
            "no_figure": "no figure",
        }
        if not (callers := sum(total.get(key, 0) for key in kinds)):
            return ""
        parts = [f"{percent(total[k] / callers)} {kinds[k]}" for k in kinds if total.get(k)]
        told, what = "would have told" if self.is_replayed else "told", listed(parts, joint="and")
        return f"Of {counted(callers, 'caller')} with a reply, Holdcast {told} {what}."

    @property
    def rounding(self) -> str:
        total = self._total
        if total["rounding_adds"] is None or total["coverage"] is None:
            return ""
        points = round(100 * total["rounding_adds"])
        size = f"{abs(points)}% {'larger' if points > 0 else 'smaller'}" if points else "the same"
        return (
            f"Figures are rounded to be spoken. That left the mean error {size}, and an estimated "
            f"{total['coverage']:.0%} would have been in time without it."
        )

    @property
    def tiles(self) -> list[Figure]:
        total = self._total
        calls, _, waited, _, in_time, hung_up = self._figures(total)
        aim = "" if total["gamma"] is None else f"aim {total['gamma']:.0%}"
        level, seconds = total.get("service_level"), self._opening.get("service_level_seconds")
        return [
            in_time._replace(label=f"In time, estimated{findings.only(total)}", note=aim),
            waited._replace(
                label="Mean wait", note="" if level is None else f"{level:.0%} within {seconds} s"
            ),
            hung_up,
            calls._replace(note=counted(total["callbacks"], "callback") * bool(total["callbacks"])),
        ]

    @property
    def compared(self) -> str:
        since = self._opening["compared_with"]
        return f"Figures with + or − are changes from {since}." if since else ""

    @cached_property
    def _rows(self) -> tuple[str, list[Row]]:
        """A site with one queue has a line for each class."""
        wider = (kind for kind in ("site", "queue") if self._opening.get(f"overview_by_{kind}"))
        kind = next(wider, "class")
        return kind, self._opening.get(f"overview_by_{kind}", [])

    @property
    def line_headers(self) -> list[str]:
        return [self._rows[0].capitalize(), *(figure.label for figure in self._figures({}))]

    @cached_property
    def lines(self) -> list[Line]:
        """The worst first, and then the busiest. Sites come in their order."""
        kind, rows = self._rows
        if kind != "site":
            rows = [row for row in rows if row["calls"]]
            rows.sort(key=lambda row: (min(TONES.index(row.get("tone", "none")), 2), -row["calls"]))
        return [self._line(row[kind] or "Unnamed", row) for row in rows]

    def _line(self, name: str, row: Row) -> Line:
        mark = row["mark"]
        if "site" in row and row.get("service"):
            truth = row["truth"] or "Not heard"
            mark = f"Truth: {truth}{findings.only(row)}. Service: {row['service']}"
        return Line(name, mark, row.get("tone", "none"), self._figures(row), row.get("link"))

    def _figures(self, row: Row) -> list[Figure]:
        def figure(label: str, key: str, show: Callable[[Any], str], step: Any = None) -> Figure:
            change = row.get(CHANGES[key][0] if key in CHANGES else "calls_change")
            shown = NOTHING if row.get(key) is None else show(row[key])
            return Figure(label, shown, _signed(change, step or show))

        counts = [f"{row[key]:,}" for key in _COUNTS if row.get("told_calls") and key in row]
        return [
            figure("Calls", "calls", "{:,}".format),
            figure("Would be told" if self.is_replayed else "Told", "mean_told_seconds", duration),
            figure("Waited", "mean_wait_seconds", duration),
            Figure("In time / late / left", " / ".join(counts) or NOTHING, ""),
            figure("In time, estimated", "spoken_coverage", percent, _points),
            figure("Hung up", "hung_up", percent, _points),
        ]

    @property
    def _unannounced(self) -> str:
        others = (row for row in self._rows[1] if row.get("basis") != self._total["basis"])
        names = listed((row["site"] for row in others if row.get("calls")), _MOST_NAMES, "and")
        return names and f"Holdcast made few announcements or none at {names}."

    @property
    def idle(self) -> str:
        kind, rows = self._rows
        names = [row[kind] or "Unnamed" for row in rows if kind != "site" and not row["calls"]]
        return f"No calls: {listed(names, _MOST_NAMES, 'and')}." if names and self.has_calls else ""

    @property
    def problems(self) -> list[str]:
        """The longest."""
        rows = sorted(self._opening["feed_problems"], key=lambda row: -row["minutes"])
        more = len(rows) - _MOST_PROBLEMS
        rest = [f"The spreadsheet lists {more} more."] if more > 0 else []
        return [*map(_problem, rows[:_MOST_PROBLEMS]), *rest]

    @property
    def picture_title(self) -> str:
        told = "Would have been told" if self.is_replayed else "Told"
        return f"{told} against waited{findings.only(self._total)}"

    @cached_property
    def picture(self) -> Chart | None:
        if not (rows := self._opening["told_and_waited"]):
            return None
        return told_against_waited(self.picture_title, rows, "day" if "day" in rows[0] else "hour")

    @cached_property
    def bars(self) -> list[Bars]:
        rows = self._opening["told_and_waited"]
        size = -(-len(rows) // _MOST_BARS) or 1
        parts = [rows[start : start + size] for start in range(0, len(rows), size)]
        means = [(one["mean_told_seconds"], one["mean_wait_seconds"]) for one in map(merged, parts)]
        longest = max(map(max, means), default=0) or 1
        return [
            Bars(_span_name(part), duration(told), duration(wait), told / longest, wait / longest)
            for part, (told, wait) in zip(parts, means, strict=True)
        ]


def with_narration(summary: dict[str, Any]) -> dict[str, Any]:
    return summary | {"narration": Narration(summary).as_data()}


def _judged(key: str, title: str, row: Row, tiles: list[Figure], notes: list[str]) -> Passage:
    verdict = Statement(f"{row['word']}.", row["reason"], row["tone"])
    return Passage(key, title, [verdict], tiles, notes=notes, tone=row["tone"])


def _present(*sentences: str) -> list[str]:
    return list(filter(None, sentences))


def _points(share: float) -> str:
    return f"{100 * share:.0f} pt"


def _signed(change: float | None, show: Callable[[Any], str]) -> str:
    if change is None:
        return ""
    size = show(abs(change))
    return ("±" if size == show(0) else "+" if change > 0 else "−") + size


def _site(row: Row) -> str:
    return f"{row['site']}: " if "site" in row else ""


def _problem(row: Row) -> str:
    since = datetime.fromisoformat(row["since"])
    withheld = " Holdcast withheld its figures meanwhile." * row["withheld"]
    return (
        f"{_site(row)}{row['problem']}, for {duration(60 * row['minutes'])} from "
        f"{since:%-d %b %H:%M}. {row['detail']}{withheld}"
    )


def _span_name(points: list[Row]) -> str:
    first, last = points[0], points[-1]
    if "hour" in first:
        return f"{first['hour']:02}:00–{last['hour'] + 1:02}:00"
    return "–".join(dict.fromkeys(f"{date.fromisoformat(p['day']):%-d %b}" for p in (first, last)))
