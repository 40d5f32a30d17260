from datetime import date, timedelta

from axes.models import AccessAttempt
from django.contrib.auth.models import User
from django.utils import timezone

from announcements.experiments import lifecycle
from announcements.experiments.analysis import analyse
from announcements.integrations.webhooks.recipe import EXAMPLE
from announcements.models.calibrations import AutoChoice, CalibrationVersion
from announcements.models.experiments import Arm, Experiment
from announcements.models.inheritance import SettingChoice
from announcements.models.phones import RoutingTarget, TwilioAccount
from announcements.models.reports import Report, Subscription
from announcements.policies.changes import Edit, change_policies
from announcements.policies.inheritance import WORDING, Author, SiteSettings, set_trial
from simulations.runner.orders import start_study
from simulations.studies.options import StudyOptions
from sites.models import Closure, Import, Job, OpeningHours, Site
from sites.models.hours import WEEKDAYS
from sites.models.uploads import Upload
from sites.roles import Role
from sites.store import snapshots
from tests.support.api_client import SiteClient, answered_calls
from tests.support.users import make_user, policy_of


def add_rows(site, numbers):
    """A row of each kind for each number."""
    for n in numbers:
        api, policy, day = SiteClient(site), policy_of(site), date(2024, 1, 1) + timedelta(n)
        user = make_user(f"user{site.pk}-{n}", Role.SUPERVISOR, site)
        api.send(answered_calls(1, prefix=f"call{n}"))
        api.ask(f"call{n}-A0")
        api.ask("again", request_id=str(n))
        snapshots.take(site, [timezone.now().timestamp() - n])
        change_policies({policy.pk: Edit(policy.terms, policy.terms._replace(alpha=n + 5))}, user)
        wording = {policy.call_class_id: SettingChoice({"callback_after_seconds": n + 60})}
        SiteSettings(WORDING, site).change(wording, Author.of(user))
        OpeningHours.objects.get_or_create(site=site, **dict.fromkeys(WEEKDAYS, "00:00-24:00"))
        Closure.objects.create(site=site, first_day="2099-01-01", last_day="2099-01-01")
        job = Job.objects.create(site=site, kind="upload")
        Upload.objects.create(site=site, names=["calls.csv"], job=job)
        span = dict.fromkeys(["first_at", "last_at"], timezone.now())
        Import.objects.create(site=site, names=["calls.csv"], **span)
        site.notices.create(text="Cards are down.", ends_at=timezone.now())
        set_trial(site, True, Author.of(user))
        set_trial(site, False, Author.of(user))
        site.feed_problems.create(
            code="clock", withholds=False, since=timezone.now(), until=timezone.now()
        )
        report = {"first_day": day, "last_day": day, "evaluated_at": timezone.now(), "html": "<p>"}
        Report.objects.create(site=site, status="ready", **report)
        for member in User.objects.all():
            Subscription.objects.get_or_create(
                site=site, user=member, frequency=("daily", "weekly")[n % 2]
            )
        destination = site.alert_destinations.create(name=f"Ops {n}", address="ops@example.com")
        destination.messages.create(title="The feed has gone silent", due_at=None)
        site.webhook_mappings.create(name=f"pbx-{n}", rules=EXAMPLE)
        TwilioAccount.objects.get_or_create(site=site, secret="0" * 32)
        RoutingTarget.objects.get_or_create(
            site=site, target=Site.objects.all()[n % Site.objects.count()]
        )
        AccessAttempt.objects.create(username=user.username, failures_since_start=1)
        fit = {
            "version": n + 1,
            "first_day": day,
            "last_day": day,
            "calls": 1,
        }
        fit["numbers"] = {"prior_share": 1}
        CalibrationVersion.objects.create(call_class=policy.call_class, **fit)
        AutoChoice.objects.get_or_create(call_class=site.classes.all()[n % 2])
        plan = Experiment(site=site, name=f"Test {n}", main_measure="hold_seconds", weeks=1)
        plan.started_at = timezone.now() - timedelta(weeks=n + 2)
        lifecycle.start(plan, site.queues.all(), [Arm(name="As now"), Arm(name="90", gamma=0.9)])
        analyse(plan, timezone.now())
        study = start_study(site, StudyOptions(name="table3", quick=True, seed=n))
        site.studies.update(status="done")
        study.files.create(name="results.csv", content=b"1")
