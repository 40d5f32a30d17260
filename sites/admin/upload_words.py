"""The reader's messages name its command-line flags. On an upload's page those are fields."""

import re
from collections.abc import Mapping

from sites.admin.upload_choices import COLUMNS

# Advice that the page's own choices replace, and advice on flags that it has no field for.
_REWORDED = {
    r" Name it with --column \w+=HEADER( or \w+=HEADER)?\.": " Choose it under “Columns”.",
    r"\(--outcome-map [^)]*\)": "(choose its meaning under “Outcomes”)",
    r'give --outcome-map ".*=ignored"': "leave them out under “Directions”",
    r"\(--class-map [^)]*\)": "(choose one under “Classes”)",
    r"Pick one with --queue NAME, or read them all as one centre with --all-queues": (
        "Under “Queues”, choose which to read"
    ),
    r", as with --all-queues": "",
    r"; --classes changes that": "",
    r"has no column for --queue": "has no column of queues",
    r"Give each one of those with --queue-map VALUE=QUEUE\. ": "",  # the next sentence says it
    r"with --queue(-map VALUE=QUEUE| NAME)": "under “Queues”",
    r"name both, as in --column [^.]*=HEADER": "choose both under “Columns”",
    r", or do without one with --column class=": ", or set it to “Not used”.",
    r"--column call_id= ignores them": "set their column to “Not used”",
    r"\(--column outcome=HEADER names one\)": "(choose one under “Columns”)",
    r"with --column \w+=HEADER": "under “Columns”",
    r"--column (\w+) names": r"\1 was set to",
    r"--column \w+=HEADER": "“Columns”",
    r"Give --date-order day-first or --date-order month-first": "Choose a “Date order”",
    r"\(--date-order ([a-z-]+)\)": r"(“Date order” \1)",
    r"\bgive (?=--)": "set ",
    r"needs a --timezone": "needs a time zone",
}
# Users' own words are in quotation marks, and stay as they are.
_QUOTED = r"""(?<!\w)'[^'\n]*'(?!\w)|"[^"\n]*"|“[^”\n]*”"""
_FIELD = "|".join(name for name in COLUMNS if "_" in name)
_TERM = re.compile(
    rf"{_QUOTED}|(?<!\S)--(?P<flag>[a-z][a-z-]*)"
    rf"|(?:(?<=\bas )|(?<=\bbe )|(?<=\bRead )|(?<=[,:] ))"
    rf"(?P<field>{_FIELD})(?= from| was set|\.(?!\w))"
)


def reworded(message: str, labels: Mapping[str, str]) -> str:
    """`labels` are those of the form's fields, by the name of each one's option."""

    def label(term: re.Match[str]) -> str:
        words = labels.get((term["flag"] or "").replace("-", "_")) or COLUMNS.get(term["field"])
        return f"“{words}”" if words else term[0]

    for pattern, words in _REWORDED.items():
        message = re.sub(pattern, words, message)
    return _TERM.sub(label, message)
