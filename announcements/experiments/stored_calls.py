"""Reads the calls of some of a site's queues, for an experiment's plan or its result."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from django.db.models import Q

from announcements.answering.outcome_store import outcomes_by_site
from announcements.health.verdicts import untrusted_spans
from announcements.measures.outcomes import Outcomes, trusted
from announcements.models.log import Status
from sites.models import Queue, Site

_AT_A_TIME = timedelta(days=2)  # the log's rows take far more memory than their outcomes


def callers_of(
    site: Site, queues: Collection[Queue], since: datetime, until: datetime, *, told: bool = True
) -> Outcomes:
    """A row for each caller. With `told` it has the first figure, spoken or not, and there is a
    row for those who had a reply and never joined.
    """
    classes = list(site.classes.filter(queue__in=queues).values_list("pk", flat=True))
    log = Q(call_class__in=classes if told else [], repeat=0) & ~Q(status=Status.CLOSED)
    parts: list[Outcomes] = []
    while since < until or not parts:
        end = min(since + _AT_A_TIME, until)
        calls = site.calls.filter(call_class__in=classes, queued_at__gte=since, queued_at__lt=end)
        span = since.timestamp(), end.timestamp()
        rows = outcomes_by_site([site], calls, log, never_queued=span)[site.pk].firsts()
        # While the feed is down, every caller seems never to have joined.
        is_seen = trusted(rows.asked_at, rows.asked_at, untrusted_spans(site, span[0]))
        rows = rows.as_worked_out()[is_seen | np.isfinite(rows.queued_at)]
        parts.append(replace(rows, extra={}))
        since = end
    return Outcomes.joined(parts)
