"""Renews each site's verdict a little early, so that no caller has to wait for that."""

from announcements.health.verdicts import VERDICT_LASTS, keep_judged
from sites.background.jobs import every
from sites.models import Site
from sites.store.cache import LiveSite


@every(seconds=10, name="announcements.tasks.health.judge_feeds")
def judge_feeds() -> None:
    for live in LiveSite.find(*Site.objects.values_list("slug", flat=True)).values():
        keep_judged(live, VERDICT_LASTS / 2)
