from django import template
from django.contrib.auth.models import User

from sites.admin import formats

register = template.Library()
register.filter(formats.duration)
register.filter(formats.local_time)
register.filter(formats.percent)


@register.simple_tag
def has_users() -> bool:
    return User.objects.exists()
