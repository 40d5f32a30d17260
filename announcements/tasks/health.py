"""Renews each site's verdict a little early, so that no caller has to wait for that."""

from django.db.models import QuerySet
from django.utils import timezone

from announcements.health.verdicts import VERDICT_LASTS, keep_judged
from sites.background.jobs import every_site
from sites.models import Site, Verdict
from sites.store.cache import LiveSite


def _due_sites() -> QuerySet[Site]:
    now = timezone.now()
    fresh = now - VERDICT_LASTS / 2, now
    return Site.objects.exclude(
        pk__in=Verdict.objects.filter(judged_at__range=fresh, withheld_queue_ids=[]).values("site")
    )


@every_site(seconds=10, name="announcements.tasks.health.judge_feeds", due=_due_sites)
def judge_feeds(site: Site) -> None:
    keep_judged(LiveSite.of(site), VERDICT_LASTS / 2)
