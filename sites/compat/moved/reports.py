_OPENING, _RENDERING = "announcements.reports.opening", "announcements.reports.rendering"
_OVERVIEW, _FINDINGS = "announcements.reports.overview", "announcements.measures.findings"
_LOAD_LOG = "announcements.compat.report_log:load_log"

MOVED = {
    "announcements.reporting.loading:load_log": _LOAD_LOG,
    "announcements.reports.loading:load_log": _LOAD_LOG,
    f"{_OPENING}.advice": f"{_OVERVIEW}.verdicts",
    f"{_OPENING}.advice:MOST_ACTIONS": f"{_OVERVIEW}.figures",
    f"{_OPENING}.callers": f"{_OVERVIEW}.figures",
    f"{_OPENING}.rules": _FINDINGS,
    f"{_OPENING}.rules:NOTICED_WAIT_SECONDS": "announcements.measures.outcomes:SHORTLY_SECONDS",
    f"{_OPENING}.chance": _FINDINGS,
    f"{_RENDERING}.first_screen": f"{_RENDERING}.narration",
    f"{_RENDERING}.first_screen:FirstScreen": f"{_RENDERING}.narration:Narration",
    f"{_RENDERING}.first_screen:days_in_words": f"{_RENDERING}.labels",
}
