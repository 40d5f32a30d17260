"""An experiment on what callers hear: its plan, which is fixed at the start, and its result."""

import json
import secrets
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Self

from django.db import models
from django.utils import timezone

from announcements.measures.schedule import Rotation
from announcements.models.inheritance import Values
from announcements.models.policies import MAX_PENALTY, MIN_PENALTY, Policy
from sites.models import Queue, Site
from sites.models.scoping import ScopedModel, ScopedQuerySet
from sites.models.sites import restamp_site

MOST_ARMS = 4


def new_seed() -> int:
    return secrets.randbits(62)


class ExperimentQuerySet(ScopedQuerySet["Experiment"]):
    def running(self) -> Self:
        return self.filter(ends_at__gt=timezone.now())


class Experiment(models.Model):
    """Save it in one transaction with its queues and arms: only this table restamps the site."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="experiments")
    name = models.CharField(max_length=80)
    queues = models.ManyToManyField(Queue, related_name="+")
    main_measure = models.CharField(max_length=32)
    weeks = models.PositiveSmallIntegerField()
    block_minutes = models.PositiveSmallIntegerField(default=30)
    seed = models.BigIntegerField(default=new_seed)
    started_at = models.DateTimeField("start")
    started_by = models.CharField(max_length=150)
    ends_at = models.DateTimeField("end")  # as planned, or when it was stopped
    stopped_by = models.CharField(max_length=150, blank=True)
    # What the supervisor was told before the start, or whatever else a reader must know.
    remarks = models.JSONField(default=list, blank=True)

    objects = ExperimentQuerySet.as_manager()

    class Meta:
        ordering = ["-started_at"]
        triggers = [restamp_site("site")]

    def __str__(self) -> str:
        return self.name

    @property
    def planned_end(self) -> datetime:
        return self.started_at + timedelta(weeks=self.weeks)

    @property
    def status(self) -> str:
        if timezone.now() < self.ends_at:
            return "running"
        return "stopped" if self.ends_at < self.planned_end else "finished"

    @cached_property
    def rotation(self) -> Rotation:
        start = self.started_at.timestamp()
        return Rotation(start, 60 * self.block_minutes, len(self.arms.all()), self.seed)

    @cached_property
    def summary(self) -> dict[str, Any] | None:
        return json.loads(self.result.summary) if hasattr(self, "result") else None


class Arm(ScopedModel):
    """What differs from a class's own settings. The first is the control, where nothing does."""

    site_path = "experiment__site"

    experiment = models.ForeignKey(Experiment, models.CASCADE, related_name="arms")
    name = models.CharField(max_length=50)
    is_silent = models.BooleanField(default=False)
    gamma = models.FloatField("γ", null=True, blank=True)
    wording = models.JSONField(default=dict, blank=True)  # by the name of a field of `Wording`
    adopted_at = models.DateTimeField(null=True, blank=True)
    adopted_by = models.CharField(max_length=150, blank=True)

    class Meta:
        ordering = ["pk"]
        default_permissions = ()  # those for experiments cover it

    def __str__(self) -> str:
        return self.name

    @property
    def is_control(self) -> bool:
        return not (self.is_silent or self.gamma or self.wording)

    def policy_values(self, beta: float) -> Values:
        """β stays if it can, so that costs are in the same units in every arm."""
        if self.gamma is None:
            return {}
        odds = self.gamma / (1 - self.gamma)
        beta = beta if MIN_PENALTY <= beta * odds <= MAX_PENALTY else 1.0
        return {"alpha": float(f"{beta * odds:.6g}"), "beta": beta}

    def policy(self, own: Policy) -> Policy:
        """Never to be saved."""
        return Policy(call_class_id=own.call_class_id, **own.values | self.policy_values(own.beta))


class ExperimentResult(models.Model):
    """Apart from the plan, since storing it must not restamp the site. It is never pruned."""

    experiment = models.OneToOneField(Experiment, models.CASCADE, related_name="result")
    summary = models.TextField()  # JSON, as text so that its keys keep their order
    harm = models.TextField(blank=True)  # a sentence on each arm that is clearly worse
    analysed_at = models.DateTimeField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"Result of {self.experiment}"
