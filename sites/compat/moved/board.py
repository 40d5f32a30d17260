"""The board and alerts."""

MOVED = {
    "announcements.alerts.addresses:AddressError": "sites.background.outbox:SendError",
    "announcements.alerts.delivery": "announcements.alerts.monitor",
    "announcements.alerts.troubles": "announcements.alerts.monitor",
    "announcements.alerts.watching": "announcements.alerts.monitor",
    "announcements.board.rating": "announcements.board.marks",
    "announcements.board.rating:Level": "announcements.board.marks:Urgency",
}
