from announcements.tasks import calibration, nightly, retention  # noqa: F401
