"""Every announcement, with the inputs and the policy behind it."""

from copy import copy
from datetime import timedelta
from functools import cache
from typing import Any, Self

from django.db import models
from django.db.models import Case, ExpressionWrapper, F, OuterRef, Q, Subquery, Value, When
from django.db.models.base import ModelState
from django.db.models.functions import Greatest, Least

from announcements.estimators.paper import fractile
from announcements.measures.outcomes import SHORTLY_SECONDS
from sites.models import Call, CallClass, Site
from sites.models.calls import CALL_ID, HISTORY_KEY
from sites.models.scoping import ScopedQuerySet
from sites.records.events import Outcome

# An IVR asks first and queues the caller after it has spoken.
ASKED_BEFORE_QUEUEING = timedelta(seconds=120)
LONGEST_VISIT = timedelta(hours=6)  # within which an announcement is matched to its call


class Status(models.TextChoices):
    ESTIMATE = "estimate"
    NO_WAIT = "no_wait"
    UNAVAILABLE = "unavailable"
    DISABLED = "disabled"
    CLOSED = "closed"


class Limit(models.TextChoices):
    """What decided a figure in place of the estimator's own value."""

    QUEUE_MODEL = "queue_model", "the agents' calls in hand and the length of the line"
    CALLERS_AHEAD = "callers_ahead", "the time that the callers ahead need at the best recent pace"
    STALL = "stall", "how long the line had stood with nobody answered"
    PAUSE = "pause", "the least that we say while every agent is paused"
    PASSED_OVER = "passed_over", "this class's own slow pace, while others were answered at once"
    LONGEST_WAIT = "longest_wait", "the site's longest wait"


# What a caller on trial, or in a silent arm, does not get. Each field has its default instead.
_UNSPOKEN = (
    *("estimator", "calibration_version", "estimate_seconds", "announced_seconds", "low_seconds"),
    *("qualifier", "position", "text", "ssml", "overdue", "callback_offered", "apologised"),
    *("opens_at", "notice", "callback_low_seconds", "callback_high_seconds"),
)


def _visits() -> models.QuerySet[Call]:
    """For a subquery. The first is the one that the outer announcement was about."""
    asked_at = ExpressionWrapper(OuterRef("asked_at"), models.DateTimeField())
    # A feed that counts whole seconds may date an answer just before the request.
    just_answered = Q(outcome=Outcome.ANSWERED, exited_at__gt=asked_at - timedelta(seconds=1))
    return (
        Call.objects.filter(site=OuterRef("site"), call_id=OuterRef("call_id"))
        .filter(Q(exited_at__gt=asked_at) | Q(exited_at=None) | just_answered)
        .alias(lead=F("queued_at") - asked_at)  # not an index condition: search by call id
        .filter(lead__lte=ASKED_BEFORE_QUEUEING, lead__gt=-LONGEST_VISIT)
        .order_by("queued_at")
    )


class AnnouncementQuerySet(ScopedQuerySet["Announcement"]):
    def with_visit(self) -> Self:
        """Adds the wait it was about: `visit_queued_at`, `_exited_at`, `_outcome`, `_callback_at`.

        Worked out when read, so it holds whichever of the events and the request came first.
        """
        visits = _visits()
        return self.annotate(
            visit_queued_at=Subquery(visits.values("queued_at")[:1]),
            visit_exited_at=Subquery(visits.values("exited_at")[:1]),
            visit_outcome=Subquery(visits.values("outcome")[:1]),
            visit_callback_at=Subquery(visits.values("callback_at")[:1]),
        )

    def with_lateness(self) -> Self:
        """Adds `was_outlasted`, to search by: `Outcomes.is_late`, even of a call not counted."""
        asked_at = ExpressionWrapper(OuterRef("asked_at"), models.DateTimeField())
        promised = Case(
            When(Q(qualifier="more_than") | Q(is_silent=True), then=None),
            When(announced_seconds=0, then=SHORTLY_SECONDS + 1e-6),  # only beyond it
            default="announced_seconds",
            output_field=models.FloatField(),
        )
        second = Value(timedelta(seconds=1))
        told, ring = (
            ExpressionWrapper(OuterRef(name) * second, models.DurationField())
            for name in ("promised_seconds", "site__ring_seconds")
        )
        visits = _visits().alias(
            wait=F("exited_at") - F("queued_at"),
            rest=Least("callback_at", "exited_at") - Greatest("queued_at", asked_at),
        )
        answered = Q(outcome=Outcome.ANSWERED, callback_at=None)
        is_late = Q(answered, rest__gt=told, wait__gt=ring) | Q(~answered, rest__gte=told)
        lateness = visits.annotate(is_late=ExpressionWrapper(is_late, models.BooleanField()))
        rows = self.alias(promised_seconds=promised)
        return rows.annotate(was_outlasted=Subquery(lateness.values("is_late")[:1]))

    def outlasted(self) -> Self:
        return self.with_lateness().filter(was_outlasted=True)


class Announcement(models.Model):
    site = models.ForeignKey(Site, related_name="announcements", **HISTORY_KEY)
    call_class = models.ForeignKey(CallClass, verbose_name="class", related_name="+", **HISTORY_KEY)
    call_id = models.CharField("call id", **CALL_ID)
    number = models.PositiveIntegerField(default=1)  # among all of this call id's announcements
    repeat = models.PositiveIntegerField(default=0)  # earlier announcements in the same wait
    request_id = models.CharField(max_length=128, blank=True)
    asked_at = models.DateTimeField()
    all_agents_busy = models.BooleanField(default=False)

    alpha = models.FloatField("α")
    beta = models.FloatField("β")
    policy_estimator = models.CharField(max_length=16)
    site_stamp = models.UUIDField(null=True, editable=False)

    ahead = models.PositiveIntegerField()
    service_rate_per_minute = models.FloatField("answers a minute")
    higher_rate_per_minute = models.FloatField("arrivals a minute in higher classes")
    waited_seconds = models.FloatField(null=True)  # so far; empty if the call was not queued
    # Each of these is empty where the site has no other queue, or does not report it.
    waiting_elsewhere = models.PositiveIntegerField("waiting in other queues", null=True)
    agents_logged_in = models.PositiveIntegerField(null=True)
    agents_busy = models.PositiveIntegerField(null=True)
    agents_free = models.PositiveIntegerField(null=True)

    status = models.CharField(max_length=12, choices=Status)
    estimator = models.CharField(max_length=16, blank=True)  # the one used, or "fallback"
    calibration_version = models.PositiveIntegerField(null=True)
    estimate_seconds = models.FloatField(null=True)
    no_wait_chance = models.FloatField("chance of no wait", null=True)
    # The factor that is part of `estimate_seconds`. Empty for an estimator that takes none.
    correction = models.FloatField(null=True)
    limited_by = models.CharField(
        max_length=16, blank=True, choices=Limit, db_default="", default=""
    )

    announced_seconds = models.PositiveIntegerField(null=True)
    low_seconds = models.PositiveIntegerField(null=True)
    qualifier = models.CharField(max_length=12, blank=True)
    position = models.PositiveIntegerField(null=True)  # if it was spoken
    text = models.TextField(blank=True)
    ssml = models.TextField("SSML", blank=True)
    language = models.CharField(max_length=8, default="en")
    overdue = models.BooleanField(default=False)
    callback_offered = models.BooleanField(default=False)
    apologised = models.BooleanField(default=False, db_default=False)
    opens_at = models.DateTimeField(null=True)  # the next opening, for status `closed`

    # All of the above was worked out, and none of it was spoken. See `as_heard`.
    is_silent = models.BooleanField("not spoken", default=False, db_default=False)
    # The wait that the phone system announced by itself, if it said so.
    incumbent_seconds = models.FloatField(null=True)
    notice = models.TextField(blank=True, default="", db_default="")  # `text` begins with it
    withheld_by_notice = models.BooleanField(default=False, db_default=False)
    # When a callback would come, counted from `asked_at`.
    callback_low_seconds = models.PositiveIntegerField(null=True)
    callback_high_seconds = models.PositiveIntegerField(null=True)
    callback_share = models.FloatField(null=True)
    callback_taken = models.BooleanField(default=False, db_default=False)
    # Of an experiment. The name outlives the arm.
    arm_id = models.BigIntegerField(null=True)
    arm = models.CharField(max_length=50, blank=True, default="", db_default="")

    objects = AnnouncementQuerySet.as_manager()
    unspoken: "Announcement | None" = None  # set by `as_heard`

    class Meta:
        constraints = [
            # Of two copies of a request that race, one wins.
            models.UniqueConstraint(fields=["site", "call_id", "number"], name="announcement_once")
        ]
        indexes = [
            models.Index(fields=["site", "asked_at"], name="announcement_by_time"),
            models.Index(fields=["call_class"], name="announcement_by_class"),
        ]

    def __str__(self) -> str:
        return f"Announcement to {self.call_id}"

    @classmethod
    def unsaved(cls, **columns: Any) -> Self:
        """As `Announcement(**columns)`, which takes ten times as long over so many fields."""
        made = cls.__new__(cls)
        vars(made).update(_defaults(), _state=ModelState(), **columns)
        return made

    def as_heard(self) -> Self:
        """What the caller got. If silent, that is a copy with nothing in it: never save that."""
        if not self.is_silent or self.unspoken:
            return self
        heard = copy(self)
        vars(heard).update(_silence(), status=Status.DISABLED.value, unspoken=self)
        return heard

    @property
    def gamma(self) -> float:
        return fractile(self.alpha, self.beta)

    @property
    def realised_wait_seconds(self) -> float | None:
        """From the announcement, or from queueing if that was later, until the call's exit."""
        row: Any = self
        if not hasattr(row, "visit_exited_at"):
            row = Announcement.objects.with_visit().get(pk=self.pk)
        queued_at, exited_at = row.visit_queued_at, row.visit_exited_at
        if exited_at is None:
            return None
        return max((exited_at - max(queued_at, self.asked_at)).total_seconds(), 0.0)


@cache
def _defaults() -> dict[str, Any]:
    return vars(Announcement())


@cache
def _silence() -> dict[str, Any]:
    return {name: _defaults()[name] for name in _UNSPOKEN}
