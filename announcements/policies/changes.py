"""Changes policies: on the record, and never over a change that its author has not seen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from django.db import transaction

from announcements.models.inheritance import SettingChoice
from announcements.models.policies import Policy, PolicyChange, Terms
from announcements.policies.inheritance import POLICY, Author, SiteSettings, Target
from sites.models import Site

# Outside these, a supervisor is asked before the policy is saved.
LOWEST_USUAL_GAMMA, HIGHEST_USUAL_GAMMA = 0.5, 0.95


class Edit(NamedTuple):
    seen: Terms | None  # what its author started from, if that is known
    wanted: Terms
    # Whether the class is to follow its site's default. None: not if the terms differ.
    follows: bool | None = None

    @property
    def is_extreme(self) -> bool:
        is_new = self.seen is None or self.seen.gamma != self.wanted.gamma
        is_usual = LOWEST_USUAL_GAMMA <= round(self.wanted.gamma, 4) <= HIGHEST_USUAL_GAMMA
        return is_new and not (is_usual or self.follows)


class StalePolicy(Exception):
    def __init__(self, policies: list[Any]) -> None:
        super().__init__("Somebody else has changed the policy.")
        self.policies = policies  # as they are now; a site's default may be among them


@transaction.atomic
def change_policies(
    edits: Mapping[int, Edit], user: Any, *, is_revert: bool = False
) -> list[PolicyChange]:
    """Edits are by policy id. All are saved or, with `StalePolicy`, none."""
    author, policies = Author.of(user, is_revert=is_revert), Policy.objects.filter(pk__in=edits)
    by_class = {policy.call_class_id: edits[policy.pk] for policy in policies}
    sites = Site.objects.filter(classes__in=by_class).distinct().order_by("pk")
    return [change for site in sites for change in change_site_policies(site, by_class, author)]


@transaction.atomic
def change_site_policies(
    site: Site, edits: Mapping[Any, Edit], author: Author
) -> list[PolicyChange]:
    """Edits are by `Target`. All are saved or, with `StalePolicy`, none."""
    settings = SiteSettings.locked(POLICY, site)
    wanted: dict[Target, SettingChoice] = {}
    stale = []
    for target, policy in [(None, settings.default), *settings.rows.items()]:
        edit = edits.get(target)
        if edit is None or (edit.follows is None and edit.wanted in (edit.seen, policy.terms)):
            continue
        wanted[target] = SettingChoice(edit.wanted._asdict(), bool(edit.follows))
        if policy.terms not in (edit.seen, edit.wanted):
            stale.append(policy)
    if stale:
        raise StalePolicy(stale)
    return settings.change(wanted, author)
