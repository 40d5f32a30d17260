from announcements.admin import (  # noqa: F401
    alerts,
    calibrations,
    connect,
    experiments,
    incidents,
    log,
    phones,
    policies,
    reports,
    trials,
    wording,
)
