"""Changes a site's default and its classes' own settings, on the record.

Policies, wordings and trials work alike. A target is a class's id, or `DEFAULT` for the default.
"""

import uuid
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from django.db import transaction
from django.utils import timezone

from announcements.models.inheritance import SettingChoice, subject_name
from announcements.models.policies import DefaultPolicy, Policy, PolicyChange
from announcements.models.trials import ClassTrial, DefaultTrial, TrialChange
from announcements.models.wording import ClassWording, DefaultWording, WordingChange
from sites.audit.actors import Actor
from sites.audit.log import record
from sites.audit.watched_models import CHANGED, watch
from sites.models import CallClass, Queue, Site
from sites.models.audit import Topic

Target = int | None
DEFAULT: Target = None
FOLLOW = SettingChoice({}, follows=True)


class SettingKind(NamedTuple):
    name: str
    of_class: Any  # the models
    default: Any
    change: Any

    @property
    def permission(self) -> str:
        """To change a class's setting. It covers the default too."""
        return f"announcements.change_{self.of_class._meta.model_name}"


POLICY = SettingKind("policy", Policy, DefaultPolicy, PolicyChange)
WORDING = SettingKind("wording", ClassWording, DefaultWording, WordingChange)
TRIAL = SettingKind("trial", ClassTrial, DefaultTrial, TrialChange)

# `SiteSettings.change` records these, without the copies that classes take of a default.
for _model in (Policy, DefaultPolicy, ClassWording, DefaultWording, ClassTrial, DefaultTrial):
    watch(_model, actions=())


class Author(NamedTuple):
    """Who saves, and why. The changes of one save share a `batch`."""

    user: Any
    batch: uuid.UUID
    is_revert: bool = False
    copied_from: str = ""

    @classmethod
    def of(cls, user: Any, *, is_revert: bool = False, copied_from: str = "") -> "Author":
        return cls(user, uuid.uuid4(), is_revert, copied_from)


class PlannedChange(NamedTuple):
    """A change that has not been made yet."""

    call_class: CallClass | None
    before: SettingChoice
    after: SettingChoice

    @property
    def subject(self) -> str:
        return subject_name(self.call_class)


class SiteSettings:
    """One site's policies, or its wordings, as they are now."""

    def __init__(self, kind: SettingKind, site: Site) -> None:
        self.kind, self.site, self.default = kind, site, kind.default.of(site)
        rows = kind.of_class.objects.filter(call_class__site=site)
        rows = rows.select_related("call_class__queue", "call_class__site", "call_class__wording")
        rows = rows.order_by("call_class__queue_id", "call_class__priority", "call_class_id")
        self.rows: dict[int, Any] = {row.call_class_id: row for row in rows}  # by class id

    @classmethod
    def locked(cls, kind: SettingKind, site: Site) -> "SiteSettings":
        """Nobody else changes them, or adds a class, until the transaction ends."""
        lock_sites([site.pk])
        return cls(kind, site)

    def choice(self, target: Target) -> SettingChoice:
        if target is None:
            return SettingChoice(self.default.values)
        return self.rows[target].choice(self.default)

    @property
    def followers(self) -> list[Any]:
        return [row for target, row in self.rows.items() if self.choice(target).follows]

    def steps(self, wanted: Mapping[Target, SettingChoice]) -> list[PlannedChange]:
        """What `change` would record. Classes that go on following need no step."""
        default = self.default.values | wanted.get(DEFAULT, FOLLOW).values
        steps = []
        for target in (each for each in (DEFAULT, *self.rows) if each in wanted):
            before, after = self.choice(target), wanted[target]
            values = default if after.follows else before.values | after.values
            if before != (after := after._replace(values=values)) and not (
                before.follows and after.follows
            ):
                call_class = None if target is None else self.rows[target].call_class
                steps.append(PlannedChange(call_class, before, after))
        return steps

    @transaction.atomic
    def change(self, wanted: Mapping[Target, SettingChoice], author: Author) -> list[Any]:
        """Call it on `locked` settings. Returns the history's new rows."""
        steps = self.steps(wanted)
        after = {step.call_class and step.call_class.pk: step.after for step in steps}
        choices = {target: after.get(target) or self.choice(target) for target in self.rows}
        if DEFAULT in after:
            self.default.take(after[DEFAULT].values)
            self.default.save()
        if steps:
            self._store(choices)
        now = timezone.now()
        changes = [self._record(step, author, changed_at=now) for step in steps]
        for change in changes:
            self._audit(change)
        return self.kind.change.objects.bulk_create(changes)

    def _store(self, choices: Mapping[int, SettingChoice]) -> None:
        for target, choice in choices.items():
            row = self.rows[target]
            values = self.default.values if choice.follows else choice.values
            if (row.values, row.keeps_own) != (values, not choice.follows):
                row.take(values)
                row.keeps_own = not choice.follows
                row.save()

    def _record(self, step: PlannedChange, author: Author, **fields: Any) -> Any:
        row = self.rows[step.call_class.pk] if step.call_class else None
        return self.kind.change(
            site=self.site,
            username=author.user.get_username(),
            before=step.before.values,
            after=step.after.values,
            followed_before=step.before.follows,
            follows_after=step.after.follows,
            **author._asdict(),
            **fields,
            **{self.kind.change.ROW_FIELD: row},
        )

    def _audit(self, change: Any) -> None:
        """The change goes with its class or site, and is there to be reverted. The entry stays."""
        before = change.before | {"follows_the_default": change.followed_before}
        after = change.after | {"follows_the_default": change.follows_after}
        names = [name for name in after if before.get(name) != after[name]]
        row = getattr(change, change.ROW_FIELD)
        copied = {"copied_from": change.copied_from} if change.copied_from else {}
        record(
            Topic.SETTING,
            "Reverted" if change.is_revert else CHANGED,
            f"{self.kind.name.capitalize()} “{change.subject}”",
            site=self.site,
            before={name: before.get(name) for name in names},
            after={name: after[name] for name in names} | copied,
            actor=Actor.of(change.user),
            model_label=self.kind.of_class._meta.label_lower,
            object_id=row.pk if row else "",
            changed_at=change.changed_at,
            batch=change.batch,
        )


def lock_sites(site_ids: Iterable[int]) -> None:
    """Any change of a setting writes its site's row, so that row is the one lock needed."""
    sites = Site.objects.filter(pk__in=site_ids).order_by("pk")
    list(sites.select_for_update(no_key=True).values_list("pk"))


@transaction.atomic
def set_trial(
    site: Site, on_trial: bool, author: Author, queue: Queue | None = None
) -> list[TrialChange]:
    """Without `queue` it holds for every queue, whatever each had, and for those added later."""
    settings = SiteSettings.locked(TRIAL, site)
    own = SettingChoice({"on_trial": on_trial})
    wanted: dict[Target, SettingChoice] = {} if queue else {DEFAULT: own}
    choice = own if queue and settings.default.on_trial != on_trial else FOLLOW
    for target, row in settings.rows.items():
        if queue in (None, row.call_class.queue):
            wanted[target] = choice
    return settings.change(wanted, author)


def follow_defaults(call_class: CallClass) -> None:
    """Gives a new class its rows."""
    for kind in (POLICY, WORDING):
        kind.of_class.objects.create(
            call_class=call_class, **kind.default.of(call_class.site).values
        )
    # A queue is on trial or live as a whole, whatever its site's default.
    sibling = ClassTrial.objects.filter(call_class__queue=call_class.queue_id).first()
    model = sibling or DefaultTrial.of(call_class.site)
    keeps_own = bool(sibling and sibling.keeps_own)
    ClassTrial.objects.create(call_class=call_class, keeps_own=keeps_own, **model.values)
