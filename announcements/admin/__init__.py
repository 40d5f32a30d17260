from announcements.admin import calibrations, phones, reports, wording  # noqa: F401
