"""The night's work. Each site has jobs of its own, so one that fails stops no other."""

from announcements.reports import mail, schedule
from announcements.reports.orders import EVALUATION_JOB, pending
from sites.background.jobs import JobError, every_site, handles, start_job
from sites.models import Job, Site


@every_site(seconds=60, name="announcements.tasks.nightly.plan_nights")
def plan_nights(site: Site) -> None:
    schedule.plan(site)


@handles(EVALUATION_JOB)
def _evaluate(job: Job) -> str:
    from announcements.reports import builder  # too heavy for the web process

    site = job.site
    reports = builder.next_batch(site)
    errors = builder.build(site, reports, job.report_progress) if reports else []
    if mail.due(site).exists():
        start_job(site, mail.MAIL_JOB)
    if pending(site).exists():
        start_job(site, EVALUATION_JOB)
    names = ", ".join(sorted(report.name for report in reports))
    if errors:
        raise JobError(f"The evaluation of {names} failed. {errors[0]}")
    return f"Evaluated {names}." if reports else "No report was pending."


@handles(mail.MAIL_JOB)
def _mail(job: Job) -> str:
    tried = mail.send_due(job.site)
    if errors := dict.fromkeys(delivery.error for delivery in tried if delivery.error):
        raise JobError(" ".join(errors))
    return f"Mails sent: {len(tried)}."
