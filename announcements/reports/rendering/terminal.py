"""A summary for a terminal: its narration, and then its main tables."""

from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from announcements.measures.scoring import Row
from announcements.reports.rendering.labels import Summary, column, estimator_name, period, pick
from announcements.reports.rendering.narration import Narration
from announcements.reports.rendering.page import Column
from announcements.reports.rendering.passages import Passage
from sites.figures import counted

_TONE_STYLES = {"bad": "red", "warn": "yellow", "good": "green"}
_BAR_WIDTH = 40
_LEAST_QUEUE_SHARE = 0.01  # of the calls; the report lists smaller queues too
_HEARD = ("coverage", "cost", "cost_over_best_tuned", "rounding_adds")
_HEADLINE = ("cost_over_erlang", "cost_over_best_tuned", "coverage_distance_points")

_Cells = Sequence[str | Text]


def print_summary(summary: Summary, console: Console) -> None:
    days = period(summary["first_day"], summary["last_day"])
    console.print(Text(f"{summary['subject']}, {days}", "bold"))
    blocks = [_passage(passage) for passage in Narration(summary).passages]
    for block in filter(None, map(list, (*blocks, _heard(summary), _estimators(summary)))):
        console.print()
        for part in block:  # users' text is never read as markup
            console.print(Text(part) if isinstance(part, str) else part)


def _passage(passage: Passage) -> Iterator[str | Text | Table]:
    if passage.title:
        yield Text(passage.title, "bold")
    for one in passage.statements:
        text = Text(str(one))
        text.stylize(f"bold {_TONE_STYLES.get(one.tone, '')}", 0, len(one.lead))
        yield text
    yield from map(str, passage.tiles)
    if passage.bars:
        yield (picture := Table.grid(padding=(0, 1)))
        for when, told, waited, told_share, waited_share in passage.bars:
            picture.add_row(when, "told", _bar("█", "blue", told_share, told))
            picture.add_row("", "waited", _bar("▒", "yellow", waited_share, waited))
    if passage.lines:
        rows: Iterable[_Cells] = (
            [Text(line.name), *(f"{one.value}\n{one.change}".strip() for one in line.figures)]
            for line in passage.lines
        )
        yield _table(passage.headers, rows)
    # Under the table, which has no room for them.
    for mark, tone in dict.fromkeys((line.mark, line.tone) for line in passage.lines if line.mark):
        names = ", ".join(line.name for line in passage.lines if line.mark == mark)
        yield Text.assemble((f"{mark}: ", _TONE_STYLES.get(tone, "")), names)
    yield from passage.notes


def _bar(block: str, colour: str, share: float, seconds: str) -> Text:
    return Text.assemble((block * round(_BAR_WIDTH * share), colour), f" {seconds}")


def _table(headers: Sequence[str], rows: Iterable[_Cells]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def _heard(summary: Summary) -> Iterator[str | Table]:
    if not (first := summary.get("heard")):
        return
    groups: dict[str, list[Row]] = {}
    for row in sorted(summary["heard_by_queue"], key=lambda row: -row["calls"]):
        if row["calls"] >= _LEAST_QUEUE_SHARE * first[0]["calls"]:
            groups.setdefault(f"  queue {row['queue']}", []).append(row)
    for row in pick(summary["heard_repeats"], None, queue=None):
        groups.setdefault(f"  repeat at {row['asked_after_seconds']} s", []).append(row)
    rows = [_figure(first, key) for key in _HEARD] + [["Over best (coverage)"]] * bool(groups)
    rows += [_with_coverage(name, own, "cost_over_best_tuned") for name, own in groups.items()]
    yield "What every caller would have heard, before rounding to words:"
    yield _by_gamma(summary, "First announcement", rows)


def _estimators(summary: Summary) -> Iterator[str | Table]:
    total, scores, headline = summary["calls"][0], summary["estimators"], summary["headline"]
    if not total["compared"]:
        return
    ranked = sorted(pick(scores, None, gamma=summary["gamma"]), key=lambda row: row["cost"])
    rows = [
        _with_coverage(estimator_name(name), pick(scores, None, estimator=name), "cost")
        for name in (row["estimator"] for row in ranked)
    ]
    rows += [_figure(headline, "best_tuned_cost", "Best tuned rule"), ["Calibrated"]]
    yield (
        f"Mean cost (and share in time) of the {counted(total['compared'], 'caller')} answered "
        "after a wait, and for whom Erlang is defined:"
    )
    rows += [_figure(headline, key, f"  {column(key).label}") for key in _HEADLINE]
    yield _by_gamma(summary, "Estimator", rows)


def _by_gamma(summary: Summary, corner: str, rows: Iterable[_Cells]) -> Table:
    return _table([corner, *(f"γ = {gamma:g}" for gamma in summary["gammas"])], rows)


def _figure(rows: Sequence[Row], key: str, label: str = "") -> _Cells:
    return [label or column(key).label, *map(column(key).show, rows)]


def _with_coverage(label: str, rows: Sequence[Row], key: str) -> _Cells:
    figure = Column(key, "", ".2f")
    share = Column("coverage", "", ".0%" if key == "cost" else ".1%")
    return [Text(label), *(f"{figure.show(row)} ({share.show(row)})" for row in rows)]
