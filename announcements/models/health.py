"""Each spell in which something was wrong with a site's feed."""

from datetime import datetime
from typing import Self

from django.db import models
from django.db.models import Q

from announcements.measures.feed_problems import Problem
from sites.models import Site
from sites.models.scoping import ScopedQuerySet


class FeedProblemQuerySet(ScopedQuerySet["FeedProblem"]):
    def during(self, start: datetime, end: datetime) -> Self:
        return self.filter(Q(until=None) | Q(until__gt=start), since__lt=end)


class FeedProblem(models.Model):
    site = models.ForeignKey(Site, models.CASCADE, related_name="feed_problems")
    code = models.CharField(max_length=32)
    since = models.DateTimeField()
    until = models.DateTimeField(null=True)  # empty while it lasts
    # These three are as last seen.
    detail = models.TextField()
    cause = models.TextField()
    remedy = models.TextField()
    withholds = models.BooleanField()  # callers heard no figure
    skew_seconds = models.FloatField(default=0.0)  # how slow the feed's clock was

    objects = FeedProblemQuerySet.as_manager()

    class Meta:
        ordering = ["since", "pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["site", "code"], condition=Q(until=None), name="feed_problem_open_once"
            )
        ]

    def __str__(self) -> str:
        return self.problem.title

    @property
    def problem(self) -> Problem:
        words = self.cause, self.remedy
        return Problem(
            self.code, self.detail, self.since, *words, self.withholds, self.skew_seconds
        )
