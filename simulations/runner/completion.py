"""Ends a study, for the worker that finishes it and the user who cancels it alike."""

from typing import Any

from django.db import transaction
from django.utils import timezone

from simulations.models import Study, StudyShare


@transaction.atomic
def end_study(study_id: int, status: Study.Status, **fields: Any) -> bool:
    """False if it had ended already. A share that is running finishes, and is thrown away."""
    ended = Study.objects.filter(pk=study_id, status__in=Study.UNFINISHED).update(
        status=status, finished_at=timezone.now(), totals=b"", **fields
    )
    StudyShare.objects.filter(study=study_id).delete()
    return bool(ended)
