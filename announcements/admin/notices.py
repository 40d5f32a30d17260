"""What the board says when something is wrong, or still to be set up."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.db.models import Exists, OuterRef, QuerySet, Subquery
from django.db.models.functions import JSONObject
from django.urls import reverse
from django.utils.text import get_text_list

from announcements.measures.feed_problems import Problem
from announcements.models import Announcement
from announcements.models.calibrations import MethodUpgrade
from announcements.models.experiments import Experiment
from announcements.models.log import Status
from announcements.models.reports import Report
from announcements.models.trials import ClassTrial
from sites.admin.formats import duration
from sites.admin.permissions import list_address
from sites.background.heartbeats import SCHEDULE_LATE_AFTER, silent_queues
from sites.models import ApiKey, Call, Feed, Job, RateSnapshot, Site

_FAILURES_SHOWN = timedelta(days=1)
_UPGRADE_SHOWN = timedelta(days=14)
_WORKERS = {
    "celery": ["snapshots", "scheduled work"],
    "jobs": ["imports", "reports", "calibration"],
    "studies": ["studies"],
}


class Notice(NamedTuple):
    tone: str  # danger, warning or info
    text: str
    link: str = ""


class SetUpStep(NamedTuple):
    text: str
    link: str
    is_done: bool


def with_facts(sites: QuerySet[Site], now: datetime) -> QuerySet[Any]:
    """Adds, in the same query, what the functions below need to know of each site."""
    own = {"site": OuterRef("pk")}
    snapshots = RateSnapshot.objects.filter(**own).order_by("-at")
    arrivals = Call.objects.filter(**own).order_by("-queued_at")
    failed = Job.objects.filter(status=Job.Status.FAILED, finished_at__gt=now - _FAILURES_SHOWN)
    upgrades = MethodUpgrade.objects.filter(upgraded_at__gt=now - _UPGRADE_SHOWN)
    running = Experiment.objects.running().filter(**own)
    facts = JSONObject(pk="pk", name="name", harm="result__harm")
    return sites.annotate(
        experiment=Subquery(running.values(facts=facts)[:1]),
        has_trial=Exists(ClassTrial.objects.filter(call_class__site=OuterRef("pk"), on_trial=True)),
        has_key=Exists(ApiKey.objects.working(now).filter(**own)),
        has_expiring_key=Exists(ApiKey.objects.expiring(now).filter(**own)),
        was_heard=Exists(Feed.objects.filter(**own).exclude(heard_at=None)),
        last_call_at=Subquery(arrivals.values("queued_at")[:1]),
        has_report=Exists(Report.objects.filter(status="ready", **own)),
        has_failed_report=Exists(Report.objects.filter(status="failed", **own)),
        has_failed_job=Exists(failed.filter(**own).exclude(kind="upload")),
        was_upgraded=Exists(upgrades.filter(**own)),
        snapshot_at=Subquery(snapshots.values("at")[:1]),
    )


def service_notices(sites: list[Any], now: datetime) -> Iterator[Notice]:
    down = silent_queues()
    if down:
        subject = "A worker is" if len(down) == 1 else f"{len(down)} workers are"
        waiting = get_text_list([work for queue in down for work in _WORKERS[queue]], "and")
        text = f"{subject} down, which holds up {waiting}."
        yield Notice("danger", f"{text} Callers still hear their waits.")
    latest = max((site.snapshot_at for site in sites if site.snapshot_at), default=now)
    if "celery" not in down and now - latest > SCHEDULE_LATE_AFTER:
        yield Notice(
            "danger",
            f"No scheduled work has run for {duration((now - latest).total_seconds())}: the "
            "scheduler or the broker is down. Callers still hear their waits.",
        )


def problem_notices(site: Any, problems: Iterable[Problem]) -> Iterator[Notice]:
    """`site` has been through `with_facts`."""
    problems, link = list(problems), reverse("admin:connect", args=[site.slug])
    if not (problems or site.was_heard):
        yield Notice("warning", "The phone system has not sent any events yet.")
    for problem in problems:
        effect = " Callers hear no figure." if problem.withholds else ""
        text = f"{problem.title}. {problem.detail}{effect} {problem.cause} {problem.remedy}"
        yield Notice("danger" if problem.withholds else "warning", text, link)


def estimate_notices(told: dict[str, Announcement]) -> Iterator[Notice]:
    """`told` is what a new caller would hear, by class name."""
    told = {name: each for name, each in told.items() if not each.withheld_by_notice}
    if names := [name for name, each in told.items() if each.estimator == "fallback"]:
        yield Notice(
            "warning",
            f"A fallback estimate is in use for {_classes(names)}: too few calls are being "
            "answered for the usual one, or higher classes are taking every agent.",
        )
    if names := [name for name, each in told.items() if each.status == Status.UNAVAILABLE]:
        text = f"There is no estimate for {_classes(names)}: nobody seems to be answering."
        yield Notice("warning", text)


def _classes(names: list[str]) -> str:
    return f"{'classes' if names[1:] else 'class'} {get_text_list(list(names), 'and')}"


def upgrade_notices(sites: Iterable[Any]) -> Iterator[Notice]:
    if any(site.was_upgraded for site in sites):
        yield Notice(
            "warning",
            "An upgrade has changed how waits are worked out, so figures may shift. Each site is "
            "refitted on its stored calls by itself, and there is nothing that you need to do.",
        )


def key_notices(sites: Iterable[Any], now: datetime) -> Iterator[Notice]:
    keys = ApiKey.objects.expiring(now).filter(site__in=[s for s in sites if s.has_expiring_key])
    for key in keys.select_related("site"):
        yield Notice("danger" if key.has_expired(now) else "warning", key.expiry_warning(now))


def experiment_notices(site: Any) -> Iterator[Notice]:
    if running := site.experiment:
        text = f"The experiment “{running['name']}” is running, so what callers hear changes."
        yield Notice("info", text, _experiment_address(site))


def _experiment_address(site: Any) -> str:
    return reverse("admin:announcements_experiment_change", args=[site.experiment["pk"]])


def failure_notices(site: Any, user: Any) -> Iterator[Notice]:
    if site.experiment and site.experiment["harm"]:
        text = f"An experiment is doing harm. {site.experiment['harm']}"
        yield Notice("danger", text, _experiment_address(site))
    failed = {"status__exact": "failed", "site__id__exact": site.pk}
    if site.has_failed_report and user.has_perm("announcements.view_report"):
        yield Notice("warning", "A report could not be written.", list_address(Report, **failed))
    if site.has_failed_job and user.has_perm("centres.view_job"):
        yield Notice(
            "warning", "A background job failed in the last day.", list_address(Job, **failed)
        )


def set_up_steps(site: Any, heard_at: datetime | None, user: Any) -> list[SetUpStep]:
    """Until the phone system is connected, for those who can see to it."""
    if heard_at or not user.has_perms(["centres.add_apikey", "centres.add_upload"]):
        return []
    upload, key = (reverse(f"admin:centres_{name}_add") for name in ("upload", "apikey"))
    reports = list_address(Report, site__id__exact=site.pk)
    return [
        SetUpStep("Upload past calls", f"{upload}?site={site.pk}", bool(site.last_call_at)),
        SetUpStep("See the first report", reports, site.has_report),
        SetUpStep("Issue a key for the phone system", f"{key}?site={site.pk}", site.has_key),
        SetUpStep("Connect the phone system", reverse("admin:connect", args=[site.slug]), False),
    ]
