"""The audit log opens with the history that a release kept."""

import pytest

from sites.models import AuditEntry
from tests.support.released import RELEASES


@pytest.fixture(scope="module")
def release():
    return RELEASES[-1]


def test_each_change_of_policy_or_wording_has_its_entry(released):
    for kind, label in ("policy", "policy"), ("wording", "classwording"):
        changes = released.rows[f"announcements_{kind}change"]
        entries = AuditEntry.objects.filter(model_label=f"announcements.{label}").order_by("pk")
        assert len(entries) == len(changes) > 0
        for change in changes:
            differing = {k: v for k, v in change["after"].items() if change["before"][k] != v}
            own = entries.filter(changed_at=change["changed_at"], username=change["username"])
            assert own.filter(after__contains=differing, site=change["site_id"]).exists()
