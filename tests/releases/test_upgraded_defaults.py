"""A stored site gains defaults, and its callers hear what they heard."""

from announcements.models.inheritance import SettingChoice
from announcements.models.policies import Terms
from announcements.policies.inheritance import DEFAULT, POLICY, WORDING, Author, SiteSettings
from sites.roles import Role
from tests.support.users import make_user


def following(kind, site):
    return [row.call_class.name for row in SiteSettings(kind, site).followers]


def test_only_classes_that_were_never_changed_follow_the_defaults(released):
    site = released.site
    assert site.default_policy.terms == Terms(4, 1, "auto", True)
    assert (following(POLICY, site), following(WORDING, site)) == (["C"], ["A", "C"])
    assert not site.hours


def test_climbing_stays_forbidden_until_somebody_allows_it(released):
    site = released.site
    site.classes.create(name="D", priority=4)
    assert [each.wording.may_climb for each in site.classes.all()] == [False] * 4
    author = Author.of(make_user("sam", Role.SUPERVISOR, site))
    SiteSettings.locked(WORDING, site).change({DEFAULT: SettingChoice({"may_climb": True})}, author)
    assert [each.wording.may_climb for each in site.classes.all()] == [True, False, True, True]
