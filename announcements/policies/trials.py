"""Puts a site or a queue on trial, or takes it live, on the record."""

from django.db import transaction

from announcements.models.inheritance import SettingChoice
from announcements.models.trials import TrialChange
from announcements.policies.inheritance import DEFAULT, FOLLOW, TRIAL, Author, SiteSettings, Target
from sites.models import Queue, Site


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
