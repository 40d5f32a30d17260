import re

from django import template
from django.contrib.auth.models import User
from django.utils.html import escape
from django.utils.safestring import mark_safe

from sites.admin import formats

register = template.Library()
register.filter(formats.duration)
register.filter(formats.local_time)
register.filter(formats.percent)


@register.filter
def whole(number: float) -> str:
    """As `floatformat:"0g"`, which takes fifty times as long."""
    return f"{number:,.0f}"


@register.filter(is_safe=True)
def with_main_landmark(frame: str) -> str:
    """Unfold's frame has none, and no block by which to add one."""
    return frame.replace('<div id="main"', '<div id="main" role="main"', 1)


@register.filter
def breakable(name: str) -> str:
    """Lets a name such as `customer_service_en/VIP` wrap between its parts."""
    return mark_safe(re.sub(r"(?<=[_/.])", "<wbr>", escape(name)))


@register.simple_tag
def has_users() -> bool:
    return User.objects.exists()
