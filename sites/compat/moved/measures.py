MOVED = {
    "announcements.evaluation.days": "announcements.measures.days",
    "announcements.evaluation.groups": "announcements.measures.groups",
    "announcements.evaluation.scoring": "announcements.measures.scoring",
}
