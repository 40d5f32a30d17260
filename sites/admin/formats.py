"""Times and figures as a supervisor reads them."""

from datetime import datetime
from typing import Any

from django.urls import reverse
from django.utils.html import format_html
from django.utils.safestring import SafeString

from sites.figures import NOTHING, counted, duration, percent, time_in
from sites.models import Site

__all__ = ["NOTHING", "badge", "counted", "duration", "link", "local_time", "percent"]


def local_time(moment: datetime, site: Site | None) -> str:
    return time_in(site.zone if site else None, moment)


def link(text: object, page: str, *args: Any, **options: Any) -> SafeString:
    """To a page of the admin. The options are those of `reverse`."""
    address = reverse(f"admin:{page}", args=args, **options)
    return format_html('<a class="hc-link" href="{}">{}</a>', address, text)


def badge(text: str, style: str) -> SafeString:
    return format_html('<span class="hc-badge {}">{}</span>', style, text)
