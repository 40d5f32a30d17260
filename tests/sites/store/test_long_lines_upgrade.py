"""Stored sites follow a long line, unless they chose a limit."""

from importlib import import_module

import pytest
from django.apps import apps
from django.contrib.admin.models import CHANGE, LogEntry
from django.contrib.admin.utils import construct_change_message
from django.forms import modelform_factory

from sites.models import Site
from tests.support.released import RELEASES


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return request.param


def limits(site):
    return site.max_wait_seconds, site.rules.lost_seconds, site.rules.max_wait_seconds


def test_the_default_follows_the_line_and_a_limit_stands(released):
    assert limits(released.site) == (3600, 3600, 6 * 3600)
    assert limits(Site.objects.get(slug="other")) == (1800, 1800, 1800)


def test_an_hour_that_was_chosen_in_the_admin_stands(released, admin_user):
    edits = {"other": {"max_wait_seconds": 3600}, "main": {"ring_seconds": 9}}
    for slug, typed in edits.items():
        form = modelform_factory(Site, fields=list(typed))(
            typed, instance=Site.objects.get(slug=slug)
        )
        message = construct_change_message(form, None, add=False)
        LogEntry.objects.log_actions(admin_user.pk, [form.save()], CHANGE, message)
    import_module("sites.migrations.0008_long_lines").keep_chosen_limits(apps, None)
    assert [limits(Site.objects.get(slug=slug))[2] for slug in edits] == [3600, 6 * 3600]
