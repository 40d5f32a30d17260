"""What the audit log shares with the admin and the reports."""

MOVED = {
    "announcements.reports.rendering.exports:inert": "sites.spreadsheets:inert",
    "sites.admin.base:site_of": "sites.models.scoping:site_of",
}
