import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError
from rich.console import Console

from announcements.answering.training_data import site_archive
from announcements.estimators.archive import Archive
from announcements.evaluation.refits import refit_site
from announcements.management.arguments import iso_date
from announcements.models.reports import Report
from announcements.reports.builder import build
from announcements.reports.downloads import MEDIA_TYPES, as_file
from announcements.reports.orders import mark_pending
from announcements.reports.periods import DAY, Period, check_period, today
from announcements.reports.rendering.terminal import print_summary
from sites.background.jobs import JobError
from sites.background.locks import Lock, in_turn
from sites.management.arguments import find_site, progress_bar
from sites.models import Site


class Command(BaseCommand):
    help = "Does the night's work now: stores a report, and refits the calibrated estimator."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("slug")
        add("--date", type=iso_date, help="a day in the site's time zone (default: yesterday)")
        add("--to", type=iso_date, metavar="DATE", help="the last day, for one report on a range")
        add("--out", type=Path, metavar="DIR", help="also writes the report's files there")

    def handle(self, *args: Any, **options: Any) -> None:
        site = find_site(options["slug"])
        first_day = options["date"] or today(site) - DAY
        # The report's fit and the refit learn from the same days, so no undo may come between.
        with in_turn(Lock.REFIT, site.pk):
            archive = site_archive(site)
            period = Period(first_day, options["to"] or first_day)
            self._show(site, _evaluate(site, period, archive), options)
            try:
                self.stdout.write(refit_site(site, today(site), archive))
            except JobError as error:
                raise CommandError(str(error)) from None

    def _show(self, site: Site, report: Report, options: dict[str, Any]) -> None:
        print_summary(json.loads(report.summary), Console(file=options.get("stdout")))
        self.stdout.write(
            f"\nIn the admin, and at /api/v1/sites/{site.slug}/reports/{report.name}.html"
        )
        if report.error:
            self.stdout.write(report.error)
        if options["out"]:
            self._write(report, options["out"])

    def _write(self, report: Report, out: Path) -> None:
        try:
            out.mkdir(parents=True, exist_ok=True)
            for file in (as_file(report, extension) for extension in MEDIA_TYPES):
                (out / file.name).write_bytes(file.content)
                self.stdout.write(f"Wrote {out / file.name}")
        except OSError as error:
            raise CommandError(f"Cannot write to {out}: {error.strerror}.") from None


def _evaluate(site: Site, period: Period, archive: Archive) -> Report:
    try:
        check_period(site, period)
    except ValidationError as error:
        raise CommandError(" ".join(error.messages)) from None
    mark_pending(site, [period])
    report = site.reports.get(**period._asdict())
    with progress_bar("Evaluating") as progress:
        errors = build(site, [report], progress, archive)
    if errors:
        raise CommandError(f"The evaluation failed. {errors[0]}")
    return site.reports.get(pk=report.pk)
