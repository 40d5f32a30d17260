from announcements.admin import calibrations, log, phones, policies, reports, wording  # noqa: F401
