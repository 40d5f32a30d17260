"""Changes to many sites or classes at once, which their author reads before they are made."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from django.db import transaction

from announcements.models.inheritance import SettingChoice
from announcements.policies.inheritance import (
    DEFAULT,
    FOLLOW,
    WORDING,
    Author,
    PlannedChange,
    SettingKind,
    SiteSettings,
    Target,
    lock_sites,
)
from sites.models import CallClass, Site

Plan = dict[tuple[SettingKind, Site], dict[Target, SettingChoice]]


class Review(NamedTuple):
    """What a plan would change at one site."""

    settings: SiteSettings
    steps: list[PlannedChange]


class StalePlan(Exception):
    """The plan would no longer make the changes that its author read."""


def review(plan: Plan) -> list[Review]:
    found = ((SiteSettings(kind, site), wanted) for (kind, site), wanted in plan.items())
    return [
        Review(settings, steps) for settings, wanted in found if (steps := settings.steps(wanted))
    ]


def fingerprint(reviews: Iterable[Review]) -> str:
    steps = [
        (settings.site.pk, step.call_class and step.call_class.pk, step.before, step.after)
        for settings, site_steps in reviews
        for step in site_steps
    ]
    return sha256(repr(steps).encode()).hexdigest()


@transaction.atomic
def carry_out(plan: Plan, seen: str, author: Author) -> list[Any]:
    """All of it or, with `StalePlan`, nothing. `seen` is the `fingerprint` of what was read."""
    lock_sites(site.pk for _, site in plan)
    reviews = review(plan)
    if fingerprint(reviews) != seen:
        raise StalePlan
    return [
        change
        for settings, _ in reviews
        for change in settings.change(plan[settings.kind, settings.site], author)
    ]


def plan_revert(changes: Iterable[tuple[SettingKind, Any]]) -> Plan:
    plan: Plan = defaultdict(dict)
    for kind, change in changes:
        plan[kind, change.site][change.call_class and change.call_class.pk] = change.old_choice
    return plan


def plan_copy(source: Site, targets: Sequence[Site], kinds: Iterable[SettingKind]) -> Plan:
    """The default, and each class's setting to its namesake. Other classes are left alone."""
    plan: Plan = {}
    for kind in kinds:
        original = SiteSettings(kind, source)
        classes = [row.call_class for row in original.rows.values()]
        for site in targets:
            wanted = plan[kind, site] = {DEFAULT: original.choice(DEFAULT)}
            for call_class in site.classes.select_related("queue"):
                if namesake := _namesake(call_class, classes):
                    wanted[call_class.pk] = original.choice(namesake.pk)
    return plan


def plan_one_wording(rows: Iterable[Any], model: Any | None) -> Plan:
    """Gives classes the wording of the row `model` or, with None, makes them follow."""
    plan: Plan = defaultdict(dict)
    for row in rows:
        choice = SettingChoice(model.values) if model else FOLLOW
        plan[WORDING, row.call_class.site][row.call_class_id] = choice
    return plan


def _namesake(call_class: CallClass, among: Sequence[CallClass]) -> CallClass | None:
    """In the queue of the same name, or in the only queue."""
    queue, has_one_queue = call_class.queue.name.lower(), len({c.queue_id for c in among}) == 1
    same = (c for c in among if has_one_queue or c.queue.name.lower() == queue)
    return next((each for each in same if each.name == call_class.name), None)
