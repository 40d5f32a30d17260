"""What a report says of callbacks."""

from collections.abc import Sequence

from announcements.measures.scoring import Row
from announcements.reports.rendering.passages import Figure, Passage, Statement
from sites.figures import counted, duration, percent


def callbacks_passage(rows: Sequence[Row]) -> Passage:
    if not rows:
        return Passage("callbacks")
    total = rows[0]
    rest = {"not reached": total["not_reached"], "still pending": total["pending"]}
    missed = {"late": total["rung_late"], "long before the window": total["rung_early"]}
    tiles = [
        Figure("Offered", f"{total['offered']:,}", "", "by Holdcast"),
        Figure("Taken", f"{total['taken']:,}", "", counted(total["attempts"], "attempt")),
        Figure("Reached", f"{total['reached']:,}", "", _counts(rest)),
        Figure("Rung on time", percent(total["kept_share"]), "", _counts(missed)),
        Figure("Hold saved", duration(total["hold_saved_seconds"]), ""),
    ]
    # The whole, or else the classes or sites that fall short by themselves.
    short = [total] if total["is_short"] else [row for row in rows if row["is_short"]]
    statements = [
        Statement(
            f"Only {percent(row['kept_share'])} of the promises{_scope(row)} were kept "
            f"(aim {percent(row['promised_share'])}).",
            "Check that the phone system keeps each caller's place and dials when it is told to.",
            "bad",
        )
        for row in short
    ]
    aim = total["promised_share"]
    note = f"The aim is to ring {percent(aim)} on time." if aim else "No time was promised."
    return Passage("callbacks", "Callbacks", statements, tiles, notes=[note])


def _scope(row: Row) -> str:
    if row.get("site"):
        return f" at {row['site']}"
    return f" in class {row['class']}" if row["class"] else ""


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
