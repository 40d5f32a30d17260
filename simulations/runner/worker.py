"""One step of a study on a worker: run a share or, when none is left, plan the next round."""

from datetime import timedelta

from django.db import transaction
from django.db.models import F, Max, QuerySet
from django.db.models.functions import Least
from django.utils import timezone

from simulations.centres.fitted import FIT_DAYS
from simulations.models import Study, StudyFile, StudyShare
from simulations.runner.completion import end_study
from simulations.scenario import ScenarioError
from simulations.studies.execution import run_share
from simulations.studies.options import MAX_REPLICATION_CALLS, StudyOptions
from simulations.studies.report import report
from simulations.studies.rounds import Share, Totals, calls_done, calls_expected, next_round
from sites.background.attempts import count_attempt, failure_cause
from sites.background.locks import Lock, exclusively
from sites.models import Site
from sites.store.call_columns import load_calls


def run_step(study_id: int) -> int:
    """Returns how many more steps could now find work."""
    try:
        pending = StudyShare.objects.filter(study=study_id, totals=None)
        if share_ids := list(pending.values_list("pk", flat=True)):
            return int(any(map(_try_share, share_ids)))
        with exclusively(Lock.STUDY, 2 * study_id) as locked:  # its shares' keys are odd
            study = _unfinished(study_id).first()
            return _advance(study) if locked and study and not pending.exists() else 0
    except Exception as error:
        cause = failure_cause(error, f"Study {study_id}", ScenarioError)
        end_study(study_id, Study.Status.FAILED, error=cause)
    return 0


def _unfinished(study_id: int) -> QuerySet[Study]:
    return Study.objects.filter(pk=study_id, status__in=Study.UNFINISHED)


def _try_share(share_id: int) -> bool:
    with exclusively(Lock.STUDY, 2 * share_id + 1) as locked:
        pending = StudyShare.objects.filter(pk=share_id, totals=None)
        share = locked and pending.select_related("study").defer("study__totals").first()
        if not share:
            return False
        count_attempt(pending)
        options = StudyOptions.from_dict(share.study.order)
        totals = run_share(options.design(), options.seed, Share(**share.plan))
        # The study's row before the share's, as in `end_study`, or the two could deadlock.
        with transaction.atomic():
            _unfinished(share.study_id).update(progress=Least(F("progress") + share.weight, 0.99))
            pending.update(totals=totals.to_bytes())
        return True


def _advance(study: Study) -> int:
    count_attempt(_unfinished(study.pk))
    _unfinished(study.pk).update(status=Study.Status.RUNNING)
    options, totals = StudyOptions.from_dict(study.order), Totals.from_bytes(study.totals)
    if options.needs_fit:
        options = _fitted(options, study.site)
    for stored in study.shares.values_list("totals", flat=True).iterator(10):
        totals.add(Totals.from_bytes(stored or b""))
    if shares := next_round(options.design(), totals):
        _begin_round(study, options, totals, shares)
    else:
        _finish(study, options, totals)
    return len(shares)


def _fitted(options: StudyOptions, site: Site) -> StudyOptions:
    """On the site's latest weeks of calls, or one week where those would not fit in memory."""
    last = site.calls.aggregate(at=Max("queued_at"))["at"] or timezone.now()
    recent = site.calls.filter(queued_at__gt=last - timedelta(days=FIT_DAYS))
    days = FIT_DAYS if recent.count() <= MAX_REPLICATION_CALLS else 7
    calls = load_calls(site, last.timestamp() - days * 86400)
    return options.with_fit(calls, site.zone, site.ring_seconds)


@transaction.atomic
def _begin_round(study: Study, options: StudyOptions, totals: Totals, shares: list[Share]) -> None:
    if not _unfinished(study.pk).update(
        order=options.as_dict(), totals=totals.to_bytes(), attempts=0
    ):
        return
    design = options.design()
    calls_left = calls_expected(design, totals) - calls_done(design, totals)
    per_call = (1 - study.progress) / calls_left
    study.shares.all().delete()
    StudyShare.objects.bulk_create(
        StudyShare(study=study, plan=share._asdict(), weight=per_call * share.calls(design))
        for share in shares
    )


def _finish(study: Study, options: StudyOptions, totals: Totals) -> None:
    findings, files = report(options, totals)
    with transaction.atomic():
        if end_study(study.pk, Study.Status.DONE, findings=findings, progress=1):
            StudyFile.objects.bulk_create(
                StudyFile(study=study, name=name, content=content)
                for name, content in files.items()
            )
