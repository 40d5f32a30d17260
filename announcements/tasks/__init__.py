from announcements.tasks import (  # noqa: F401
    alerts,
    board,
    calibration,
    experiments,
    health,
    nightly,
    retention,
)
