"""The admin's look and wiring. Dotted names are called with the request."""

_TEAL = {
    "50": "#f0fdfa",
    "100": "#ccfbf1",
    "200": "#99f6e4",
    "300": "#5eead4",
    "400": "#2dd4bf",
    "500": "#14b8a6",
    "600": "#0f766e",
    "700": "#115e59",
    "800": "#134e4a",
    "900": "#0b3b38",
    "950": "#042f2e",
}

UNFOLD = {
    "SITE_TITLE": "Holdcast",
    "SITE_HEADER": "Holdcast",
    "SITE_SYMBOL": "call",
    "SITE_URL": None,
    "SHOW_VIEW_ON_SITE": False,
    "COLORS": {"primary": _TEAL},
    "DASHBOARD_CALLBACK": "announcements.admin.board.board",
    "ENVIRONMENT": "sites.admin.navigation.environment",
    "SIDEBAR": {"navigation": "sites.admin.navigation.sidebar"},
    "ACCOUNT": {"navigation": "sites.admin.navigation.account_links"},
    "STYLES": ["sites.admin.navigation.stylesheet"],
    "SCRIPTS": ["sites.admin.navigation.script"],
}

AXES_LOCKOUT_TEMPLATE = "admin/locked_out.html"
