"""A stored experiment's files, for the API and the admin alike."""

from datetime import datetime
from pathlib import PurePath

from django.http import Http404, HttpResponse
from django.utils import timezone

from announcements.experiments.analysis import schedule_of
from announcements.experiments.results import FILES, result_file
from announcements.models.experiments import Experiment
from announcements.reports.downloads import MEDIA_TYPES, File, file_response
from announcements.reports.rendering.exports import as_csv

SCHEDULE = "schedule.csv"


def file_names(experiment: Experiment) -> list[str]:
    """The schedule is kept back while it runs, so that nobody staffs for an arm."""
    names = [*FILES] if hasattr(experiment, "result") else []
    return names + [SCHEDULE] * (experiment.status != "running")


def as_response(experiment: Experiment, name: str) -> HttpResponse:
    if name not in (names := file_names(experiment)):
        raise Http404(f"This experiment's files are: {', '.join(names) or 'none yet'}.")
    summary = experiment.summary or {}
    content = _schedule(experiment) if name == SCHEDULE else result_file(summary, name)
    saved_as = f"{experiment.site.slug}-experiment-{experiment.pk}-{name}"
    return file_response(File(saved_as, content, MEDIA_TYPES[PurePath(name).suffix[1:]]))


def _schedule(experiment: Experiment) -> bytes:
    """As `holdcast compare` reads it. A group that the stop cut short is left out."""
    schedule, zone = schedule_of(experiment, timezone.now()), experiment.site.zone
    cut = schedule.group[schedule.ends > experiment.ends_at.timestamp()]
    columns = schedule.starts, schedule.ends, schedule.arm, schedule.group
    rows = [
        {
            "start": datetime.fromtimestamp(start, zone).isoformat(),
            "end": datetime.fromtimestamp(end, zone).isoformat(),
            "arm": schedule.arms[arm],
            "group": group + 1,
        }
        for start, end, arm, group in zip(*(each.tolist() for each in columns), strict=True)
        if group not in cut
    ]
    return as_csv({"schedule": rows}, "schedule") if rows else b"start,end,arm,group\r\n"
