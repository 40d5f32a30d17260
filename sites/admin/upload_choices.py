"""A choice for each column, queue, class and outcome word that a reading found in an upload."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from django import forms
from django.forms import BoundField

from sites.feeds.history.survey import Survey
from sites.figures import counted
from sites.models import Site
from sites.store.directory import Directory

COLUMNS = {
    "queued_at": "Joined the queue at",
    "answered_at": "Answered at",
    "ended_at": "Ended at",
    "wait": "Length of the wait",
    "outcome": "Outcome",
    "talk": "Length of the talk",
    "queue": "Queue",
    "class": "Class",
    "agent": "Agent",
    "call_id": "Call id",
    "queued_date": "Date of joining",
    "answered_date": "Date of the answer",
    "ended_date": "Date of the end",
    "callback_at": "Took a callback at",
    "incumbent_seconds": "Wait that the phone system announced",
    "abandon_wait": "Wait before hanging up",
    "direction": "Direction (inbound or outbound)",
    "menu_time": "Time in the voice menu",
}
_OUTCOMES = [
    ("answered", "Answered"),
    ("abandoned", "Hung up"),
    ("left", "Left in another way"),
    ("ignored", "Never queued: leave out"),
]
_UNSETTLED = ("", "Choose…")
_LEAVE_OUT, _READ, _AS_QUEUE, _AS_CLASS = "out", "read", "queue:", "class:"
_TITLES = {"queue": "Queues", "class": "Classes", "outcome": "Outcomes", "direction": "Directions"}
# The reader's options that the choices stand for.
CHOSEN_OPTIONS = ("column", "queue", "queue_map", "class_map", "outcome_map")

Choices = Sequence[tuple[str, str]]


class WordGroup(NamedTuple):
    title: str
    fields: list[BoundField]


class UploadChoices:
    """Adds its fields to a form, and turns what is chosen into options of the reader."""

    def __init__(
        self, form: forms.BaseForm, site: Site, seen: Survey, options: Mapping[str, Any]
    ) -> None:
        self.form, self.site, self.seen, self.options = form, site, seen, options
        self.layout = Directory.of(site).layout
        self.words = {kind: list(seen.words.get(kind, ())) for kind in _TITLES}
        holds = {header: name for name, header in seen.columns.items()}
        for place, header in self._headers():
            choices = [("", "Not used"), *COLUMNS.items()]
            self._add(f"column_{place}", header, choices, holds.get(header, ""))
        offers = {"queue": self._for_queue, "class": self._for_class, "outcome": self._for_outcome}
        offers["direction"] = self._for_direction
        for kind, words in self.words.items():
            for place, word in enumerate(words):
                rows = counted(seen.words[kind][word], "row")
                self._add(f"{kind}_{place}", word, *offers[kind](word), help_text=rows)

    @property
    def table(self) -> list[tuple[BoundField, list[str]]]:
        """Each column's choice, with its first cells."""
        return [
            (self.form[f"column_{place}"], [row[place] for row in self.seen.rows if row[place:]])
            for place, _ in self._headers()
        ]

    @property
    def groups(self) -> list[WordGroup]:
        return [
            WordGroup(_TITLES[kind], [self.form[f"{kind}_{place}"] for place in range(len(words))])
            for kind, words in self.words.items()
            if words
        ]

    def chosen(self) -> dict[str, list[str]]:
        """Choices for words that this file lacks are kept, as the next file may have them."""
        pairs = {name: self._given(name) for name in ("queue_map", "class_map", "outcome_map")}
        for kind in ("class", "outcome", "direction"):
            name = "class_map" if kind == "class" else "outcome_map"
            pairs[name] |= {word: to for word, to in self._answers(kind) if to}
        queues = dict(self._answers("queue"))
        for word, to in queues.items():
            for name, prefix in (("queue_map", _AS_QUEUE), ("class_map", _AS_CLASS)):
                if to.startswith(prefix):
                    pairs[name][word] = to.removeprefix(prefix)
                elif word not in self.words["class"]:
                    pairs[name].pop(word, None)
        found = {name: [f"{a}={b}" for a, b in each.items()] for name, each in pairs.items()}
        read = [word for word, to in queues.items() if to != _LEAVE_OUT]
        is_one_line = len(read) > 1 and not self._keeps_queues_apart
        found["queue"] = read if len(read) < len(queues) or is_one_line else []
        if queues and not read:
            self.form.add_error(None, "Every queue is left out. Choose at least one to read.")
        return found | {"column": self._columns()}

    def _columns(self) -> list[str]:
        """A column that was taken and no longer is must be turned down by name."""
        found = dict.fromkeys([*self._given("column"), *self.seen.columns], "")
        for place, header in self._headers():
            if name := self.form.cleaned_data.get(f"column_{place}"):
                if found.get(name):
                    self.form.add_error(f"column_{place}", f"“{found[name]}” is that already.")
                found[name] = header
        return [f"{name}={header}" for name, header in found.items()]

    def _for_queue(self, word: str) -> tuple[Choices, str]:
        names, classes = self.layout.queue_names, self.layout.classes
        choices = [(_READ, "Read")]
        if self._keeps_queues_apart:
            is_known = word.lower() in map(str.lower, names)
            own = (_READ, f"Queue {word}" if is_known else "Add as a new queue")
            choices = [own] if is_known or self.site.add_queues else [_UNSETTLED]
            choices += [(_AS_QUEUE + n, f"Queue {n}") for n in names if n.lower() != word.lower()]
        elif len(classes) > 1 and not self.words["class"]:
            choices += [(_AS_CLASS + name, f"Read as class {name}") for name in classes]
        picked, as_queue = self.options.get("queue"), self._given("queue_map").get(word)
        present = f"{_AS_QUEUE}{as_queue}", f"{_AS_CLASS}{self._given('class_map').get(word)}"
        initial = next((value for value in present if value in dict(choices)), choices[0][0])
        is_left_out = picked and word.lower() not in map(str.lower, picked)
        return [*choices, (_LEAVE_OUT, "Leave out")], _LEAVE_OUT if is_left_out else initial

    def _for_class(self, word: str) -> tuple[Choices, str]:
        names = {name.casefold(): name for name in self.layout.classes}
        initial = names.get(self._given("class_map").get(word, word).casefold(), "")
        return [_UNSETTLED, *((name, name) for name in dict.fromkeys(self.layout.classes))], initial

    def _for_outcome(self, word: str) -> tuple[Choices, str]:
        return [_UNSETTLED, *_OUTCOMES], self.seen.outcomes.get(word, "")

    def _for_direction(self, word: str) -> tuple[Choices, str]:
        choices = [_UNSETTLED, ("inbound", "Inbound"), ("ignored", "Leave out")]
        return choices, self._given("outcome_map").get(word, "")

    @property
    def _keeps_queues_apart(self) -> bool:
        return self.site.add_queues or len(self.layout.queue_names) > 1

    def _headers(self) -> Iterator[tuple[int, str]]:
        return ((place, header) for place, header in enumerate(self.seen.headers) if header)

    def _given(self, option: str) -> dict[str, str]:
        return dict(pair.partition("=")[::2] for pair in self.options.get(option, ()))

    def _answers(self, kind: str) -> Iterator[tuple[str, str]]:
        for place, word in enumerate(self.words[kind]):
            yield word, self.form.cleaned_data.get(f"{kind}_{place}", "")

    def _add(self, name: str, label: str, choices: Choices, initial: str, **more: Any) -> None:
        widget = forms.Select({"class": "hc-input"})
        self.form.fields[name] = forms.ChoiceField(
            label=label, choices=choices, initial=initial, widget=widget, required=False, **more
        )
