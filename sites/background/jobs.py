"""Runs `Job` rows on Celery workers: at least once, and never twice at a time."""

import logging
import random
from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any

from celery import Task, current_app, shared_task
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone
from kombu.exceptions import OperationalError as BrokerError

from sites.background.attempts import JobError as JobError
from sites.background.attempts import count_attempt, failure_cause
from sites.background.locks import Lock, LockTakenError, exclusively, giving_way, lock_waits
from sites.models import Job, Site

logger = logging.getLogger(__name__)

Handler = Callable[[Job], str | None]

RESEND_AFTER = timedelta(seconds=30)
SITES_A_SHARE = 25
_PERIODIC_LOCK_SECONDS = 1.0  # the task comes round again, and other sites are behind it
_TURN_SECONDS = 3.0  # for a job: a command may hold its site's lock for any length of time
_handlers: dict[str, Handler] = {}


def handles(kind: str) -> Callable[[Handler], Handler]:
    """Registers the function for a kind of job. It must be harmless to run twice.

    It returns a sentence on what it did. Put it in a module that a `tasks` module imports.
    """

    def register(handler: Handler) -> Handler:
        _handlers[kind] = handler
        return handler

    return register


def every(seconds: float, name: str = "") -> Callable[[Callable[..., None]], "Task[..., None]"]:
    """Makes a function a task that beat sends to the quick queue.

    Give it a `name` and never change that: a broker may hold messages from an earlier release.
    """

    def schedule(function: Callable[..., None]) -> "Task[..., None]":
        task_name = name or f"{function.__module__}.{function.__name__}"
        entry = {"task": task_name, "schedule": seconds, "options": {"expires": seconds}}
        current_app.conf.beat_schedule[task_name] = entry
        return shared_task(name=task_name)(lock_waits(_PERIODIC_LOCK_SECONDS)(function))

    return schedule


def every_site(
    seconds: float, name: str, due: Callable[[], QuerySet[Site]] = Site.objects.all
) -> Callable[[Callable[[Site], None]], "Task[..., None]"]:
    """As `every`, for each site that is `due`. A site that fails stops no other.

    The task does one share of the sites itself, and sends the rest to whichever workers are free.
    """

    def schedule(function: Callable[[Site], None]) -> "Task[..., None]":
        def work(site_ids: list[int] | None = None) -> None:
            if site_ids is None:
                site_ids, *others = _shares(due().values_list("pk", flat=True)) or [[]]
                for share in others:
                    task.apply_async((share,), expires=seconds)
            for site in due().filter(pk__in=site_ids):
                try:
                    function(site)
                except Exception:
                    logger.exception("%s failed for %s.", name, site.slug)

        task = every(seconds, name)(work)
        return task

    return schedule


def _shares(site_ids: Iterable[int]) -> list[list[int]]:
    """In a new order each time, so that no site is always the one left over."""
    mixed = list(site_ids)
    random.shuffle(mixed)
    return [mixed[start : start + SITES_A_SHARE] for start in range(0, len(mixed), SITES_A_SHARE)]


def start_job(site: Site, kind: str, **arguments: Any) -> Job:
    """A like job that has not begun yet stands for this one."""
    fields = {"site": site, "kind": kind, "arguments": arguments}
    job = Job.objects.filter(status=Job.Status.QUEUED, **fields).first()
    if job is None:
        job = Job.objects.create(**fields)
        send_after_commit(run_job, job.pk, queue="jobs")
    return job


def send_after_commit(task: "Task[Any, Any]", *arguments: Any, queue: str) -> None:
    """Does not fail or linger when the broker is down: a sweep must send the work again."""

    def send() -> None:
        try:
            with current_app.connection_for_write() as broker:
                broker.ensure_connection(max_retries=0)
                task.apply_async(arguments, queue=queue, connection=broker)  # type: ignore[call-arg]
        except (BrokerError, OSError) as error:
            logger.warning("The broker is away, so %s will be sent later: %s", task.name, error)

    transaction.on_commit(send)


@shared_task(name="sites.jobs.run_job")
def run_job(job_id: int) -> None:
    with exclusively(Lock.JOB, job_id) as locked:
        job = Job.objects.filter(pk=job_id, status__in=Job.UNFINISHED).first()
        if locked and job:
            _attempt(job)


def resend_lost_jobs() -> None:
    stale = Job.objects.filter(status__in=Job.UNFINISHED, sent_at__lt=timezone.now() - RESEND_AFTER)
    for job_id in stale.order_by("pk").values_list("pk", flat=True):
        with exclusively(Lock.JOB, job_id) as nobody_runs_it:
            pass
        if nobody_runs_it:
            Job.objects.filter(pk=job_id).update(sent_at=timezone.now())
            send_after_commit(run_job, job_id, queue="jobs")


def _attempt(job: Job) -> None:
    try:
        count_attempt(Job.objects.filter(pk=job.pk))
        job.status, job.attempts = Job.Status.RUNNING, job.attempts + 1
        job.save(update_fields=["status"])
        with giving_way(_TURN_SECONDS):
            job.message = _handlers[job.kind](job) or ""
        job.status, job.progress = Job.Status.DONE, 1.0
    except LockTakenError:  # no attempt was made, and the sweep sends it again
        again = {"attempts": job.attempts - 1, "sent_at": timezone.now()}
        Job.objects.filter(pk=job.pk).update(status=Job.Status.QUEUED, **again)
        return
    except Exception as error:
        job.status, job.error = Job.Status.FAILED, failure_cause(error, f"Job {job.pk}")
    job.finished_at = timezone.now()
    job.save(update_fields=["status", "progress", "message", "error", "finished_at"])
