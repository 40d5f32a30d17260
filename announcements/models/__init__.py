from announcements.models import (  # noqa: F401
    alerts,
    board,
    calibrations,
    experiments,
    health,
    incidents,
    phones,
    reports,
    trials,
    wording,
)
from announcements.models.log import Announcement
from announcements.models.policies import Policy

__all__ = ["Announcement", "Policy"]
