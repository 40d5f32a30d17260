MOVED = {
    "announcements.evaluation.announced:LogEntries": "announcements.compat.log_entries",
    "announcements.evaluation.announced:LogEntry": "announcements.compat.log_entries",
    "announcements.evaluation.announced:as_log": "announcements.compat.log_entries",
    "announcements.evaluation.censoring": "announcements.compat.censoring",
    "announcements.evaluation.days": "announcements.measures.days",
    "announcements.evaluation.groups": "announcements.measures.groups",
    "announcements.evaluation.patience": "announcements.measures.patience",
    "announcements.evaluation.scoring": "announcements.measures.scoring",
    "announcements.evaluation.scoring:exited": "announcements.compat.censoring",
}
