from django import template

from sites.admin import formats

register = template.Library()
register.filter(formats.duration)
register.filter(formats.local_time)
register.filter(formats.percent)
