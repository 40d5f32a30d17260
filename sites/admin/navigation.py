"""The sidebar. It offers only the pages that the user may open."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.templatetags.static import static
from django.urls import reverse

from sites import erasure
from sites.admin.base import visible_sites
from sites.login.sessions import Proof, proof_of

# By heading: a model, the link's text and its icon. A model that is not here goes under "More".
_PAGES = {
    "What callers hear": [
        ("announcements.policy", "Policies", "tune"),
        ("announcements.classwording", "Wording", "record_voice_over"),
        ("centres.openinghours", "Opening hours", "schedule"),
        ("announcements.experiment", "Experiments", "compare_arrows"),
        ("announcements.classtrial", "Trial or live", "toggle_on"),
        ("announcements.policychange", "Policy history", "history"),
        ("announcements.wordingchange", "Wording history", "history_edu"),
    ],
    "Analysis": [
        ("announcements.report", "Reports", "assessment"),
        ("simulations.study", "Studies", "science"),
        ("announcements.subscription", "Reports by mail", "mail"),
        ("announcements.calibrationversion", "Calibrations", "model_training"),
        ("announcements.autochoice", "Estimator choices", "rule"),
    ],
    "Records": [
        ("announcements.announcement", "Announcements", "campaign"),
        ("centres.call", "Calls", "call"),
        ("centres.callevent", "Call events", "list"),
        ("announcements.incidentnotice", "Notices", "warning"),
        ("announcements.feedproblem", "Feed problems", "troubleshoot"),
        ("announcements.alertmessage", "Alerts sent", "notifications_active"),
        ("centres.ratesnapshot", "Rate snapshots", "speed"),
        ("centres.auditentry", "Audit log", "policy"),
    ],
    "Set-up": [
        ("centres.site", "Sites and queues", "apartment"),
        ("centres.apikey", "API keys", "key"),
        ("centres.upload", "History uploads", "upload_file"),
        ("centres.import", "Imports", "undo"),
        ("announcements.alertdestination", "Alerts", "notifications"),
        ("announcements.twilioaccount", "Twilio", "phone_in_talk"),
        ("announcements.webhookmapping", "Webhook mappings", "webhook"),
        ("announcements.routingtarget", "Routing", "alt_route"),
        ("centres.job", "Background jobs", "pending_actions"),
        ("auth.user", "Users", "group"),
        ("axes.accessattempt", "Failed logins", "lock"),
    ],
}


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    models = {
        model["model"]._meta.label_lower: model
        for app in admin.site.get_app_list(request)
        for model in app["models"]
        if model.get("admin_url")
    }
    first = [_link("Live board", "monitoring", reverse("admin:index"))]
    if "announcements.announcement" in models:
        first.append(_link("Look up a call", "search", reverse("admin:call_story")))
    if "announcements.feedproblem" in models:
        first.append(_link("Connect", "cable", reverse("admin:connect")))
    first.append(_link("Manual", "menu_book", reverse("admin:manual")))
    groups = {"": first} | {
        heading: [
            _link(text, icon, models.pop(label)["admin_url"])
            for label, text, icon in pages
            if label in models
        ]
        for heading, pages in _PAGES.items()
    }
    if request.user.has_perm(erasure.PERMISSION):
        groups["Set-up"].append(_link("Erase", "ink_eraser", reverse("admin:erase")))
    groups["More"] = [_link(m["name"], "table_rows", m["admin_url"]) for m in models.values()]
    _mark_current([link for links in groups.values() for link in links], request.path)
    return [{"title": heading, "items": links} for heading, links in groups.items() if links]


def _link(text: str, icon: str, address: str) -> dict[str, Any]:
    return {"title": text, "icon": icon, "link": address, "active": False}


def _mark_current(links: list[dict[str, Any]], path: str) -> None:
    """Unfold would mark every link that the path begins with."""
    home, *others = links
    above = [link for link in others if path.startswith(link["link"])]
    current = max(above, key=lambda link: len(link["link"]), default=home)
    current["active"] = bool(above) or path == home["link"]


def account_links(request: HttpRequest) -> list[dict[str, str]]:
    """The menu under the user's name."""
    if proof_of(request) is Proof.SINGLE_SIGN_ON:
        return [{"title": "Manual", "link": reverse("admin:manual")}]
    return [
        {"title": "Change password", "link": reverse("admin:password_change")},
        {"title": "Second factor", "link": reverse("mfa_index")},
    ]


def environment(request: HttpRequest) -> list[str] | None:
    """The label in every page's header."""
    sites = visible_sites(request)
    return ["Simulated calls", "warning"] if sites and all(s.is_simulated for s in sites) else None


def stylesheet(request: HttpRequest) -> str:
    return static("holdcast/admin.css")


def script(request: HttpRequest) -> str:
    return static("holdcast/admin.js")
