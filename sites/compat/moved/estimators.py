"""What has moved out of the estimators since release d1044ff."""

MOVED = {"announcements.estimators.archive:trusted": "announcements.measures.outcomes:trusted"}
