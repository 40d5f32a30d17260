"""Works out what a caller would hear now, as an announcement that is not yet logged."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from announcements.answering.arms import SiteArms
from announcements.answering.callback_times import confirmation, offer
from announcements.answering.decision import Answer, Ask, Forecaster, Heard, Outlook, hear
from announcements.answering.forecasters import load_forecasters
from announcements.answering.quantile_tracker import track_of
from announcements.answering.tracker_store import current_correction, promise_correction
from announcements.health.verdicts import is_withheld
from announcements.models import Announcement, Policy
from announcements.models.experiments import Arm
from announcements.models.incidents import IncidentNotice
from announcements.models.trials import ClassTrial
from announcements.models.wording import PLACEHOLDERS, load_wordings
from announcements.speech import Speech, Told, Wording
from announcements.speech.markup import plain
from sites.models import CallClass
from sites.store.cache import LiveSite

_WITH_FIGURE = "estimate", "no_wait"


class ClassSetup(NamedTuple):
    call_class: CallClass
    rank: int
    policy: Policy
    forecaster: Forecaster
    wording: Wording
    is_silent: bool = False  # on trial, or in a silent arm: worked out and logged, and not spoken
    notices: Sequence[IncidentNotice] = ()  # some may have ended since they were read
    arm: Arm | None = None  # of an experiment
    correction_rank: int | None = None  # in place of `rank`, where the arm has its own correction

    def in_language(self, language: str) -> "ClassSetup":
        """The class's own sentences are in its own language, so another has the standard ones."""
        if language in ("", self.wording.language):
            return self
        standard: dict[str, Any] = dict.fromkeys(PLACEHOLDERS, "")
        return self._replace(wording=replace(self.wording, language=language, **standard))

    def without_offer(self) -> "ClassSetup":
        """Of a callback."""
        if self.wording.callback_after_seconds is None:
            return self
        return self._replace(wording=replace(self.wording, callback_after_seconds=None))

    def notice_text(self, now: datetime) -> str:
        return " ".join(each.text for each in self.notices if each.text and each.holds_at(now))

    def notice_withholds(self, now: datetime) -> bool:
        return any(each.withhold and each.holds_at(now) for each in self.notices)


def class_setups(live: LiveSite) -> dict[str, ClassSetup]:
    """By the class's label, in the order of ranks."""
    return live.cached(_load_setups)


def caller_setup(
    live: LiveSite,
    class_name: str,
    now: datetime,
    call_id: str = "",
    earlier: Sequence[Announcement] = (),
) -> ClassSetup:
    """The class's, or that of the caller's arm while there is an experiment."""
    setup = class_setups(live)[class_name]
    arm_id = live.cached(SiteArms).arm_id(live, setup.call_class.pk, now, call_id, earlier)
    return live.cached(_arm_setups).get((setup.call_class.pk, arm_id), setup) if arm_id else setup


def compose(
    live: LiveSite,
    class_name: str,
    now: datetime,
    *,
    call_id: str = "",
    all_agents_busy: bool = False,
    earlier: Sequence[Announcement] = (),
    may_offer_callback: bool = True,
    language: str = "",
    incumbent_seconds: float | None = None,
    promises_callback: bool = False,
) -> Announcement:
    """`class_name` is the class's label. `earlier` holds those already made in the same wait.

    It may be silent: `as_heard` gives what reaches the caller.
    """
    setup = caller_setup(live, class_name, now, call_id, earlier).in_language(language)
    setup = setup if may_offer_callback else setup.without_offer()
    told = [
        Told(e.announced_seconds, (now - e.asked_at).total_seconds(), e.qualifier)
        for e in earlier
        if setup.is_silent or not e.is_silent  # no apology for a figure that was never heard
    ]
    may_promise = promises_callback or setup.wording.callback_after_seconds is not None
    factor = promise_correction(live, setup.rank, now) if may_promise else 1.0
    with hearing(live, setup, now, call_id, all_agents_busy, setup.notice_withholds(now)) as heard:
        moment = heard.outlook.moment
        # Only a caller who is still waiting holds us to what we said.
        place = moment.ahead() + 1, told if moment.is_holding else ()
        speech, more = heard.speech(*place), dict[str, Any]()
        if promises_callback or speech.callback_offered:
            speech, more = (
                confirmation(heard, factor) if promises_callback else offer(heard, factor, *place)
            )
        if setup.forecaster.estimator.learns and heard.status in _WITH_FIGURE:
            more["no_wait_chance"] = float(heard.outlook.forecast.no_wait_chance)
        repeat = earlier[-1].repeat + 1 if earlier else 0
        more |= {"call_id": call_id, "repeat": repeat, "incumbent_seconds": incumbent_seconds}
        return announcement_of(live, setup, now, heard, speech, **more)


def announcement_of(
    live: LiveSite, setup: ClassSetup, now: datetime, heard: Heard, speech: Speech, **more: Any
) -> Announcement:
    """`more` are further columns of the log."""
    moment, notice = heard.outlook.moment, setup.notice_text(now) if speech.text else ""
    return Announcement.unsaved(
        site_id=live.site.pk,
        call_class_id=setup.call_class.pk,
        asked_at=now,
        all_agents_busy=heard.ask.all_agents_busy,
        alpha=setup.policy.alpha,
        beta=setup.policy.beta,
        policy_estimator=setup.policy.estimator,
        site_stamp=live.marker.stamp,
        waited_seconds=moment.waited_seconds if moment.is_holding else None,
        language=setup.wording.language,
        is_silent=setup.is_silent,
        arm_id=setup.arm.pk if setup.arm else None,
        arm=setup.arm.name if setup.arm else "",
        notice=notice,
        withheld_by_notice=setup.notice_withholds(now),
        **moment.state()._asdict(),
        **_rest_of_centre(heard.outlook),
        **_figure(heard) | more,
        **after_notice(notice, speech)._asdict(),
    )


def after_notice(notice: str, speech: Speech) -> Speech:
    if not notice:
        return speech
    words, (speak_tag, _, rest) = plain(notice), speech.ssml.partition(">")
    ssml = f"{speak_tag}><s>{words.ssml}</s> {rest}"
    return speech._replace(text=f"{words.text} {speech.text}", ssml=ssml)


@contextmanager
def hearing(
    live: LiveSite,
    setup: ClassSetup,
    now: datetime,
    call_id: str = "",
    all_agents_busy: bool = False,
    withhold: bool = False,
) -> Iterator[Heard]:
    """What the caller would hear. As with `LiveSite.moment`, run no query inside."""
    ask = asking(live, setup, now, all_agents_busy, withhold)
    with live.moment(setup.rank, now.timestamp(), call_id) as moment:
        yield hear(Outlook(moment, setup.forecaster), ask(moment.waited_seconds))


def asking(
    live: LiveSite,
    setup: ClassSetup,
    now: datetime,
    all_agents_busy: bool = False,
    withhold: bool = False,
) -> Callable[[float], Ask]:
    """May query. What it gives does not, and takes the seconds that the caller has held."""
    correction = current_correction(live, now) if setup.forecaster.estimator.learns else None
    withheld = _withheld(live, setup, now, withhold)

    def ask(waited_seconds: float) -> Ask:
        track = track_of(setup.correction_rank or setup.rank, waited_seconds)
        factor = float(correction.factor(track)) if correction else 1.0
        return Ask(setup.policy.gamma, setup.wording, all_agents_busy, factor, withheld)

    return ask


def _withheld(live: LiveSite, setup: ClassSetup, now: datetime, withhold: bool) -> Answer | None:
    if not setup.policy.enabled:
        return Answer.DISABLED
    # Until the phone system sends its first event, an empty queue may only look empty.
    is_trusted = live.marker.version and not is_withheld(live, setup.rank, now)
    return None if is_trusted and not withhold else Answer.UNAVAILABLE


def _rest_of_centre(outlook: Outlook) -> dict[str, Any]:
    """What the log keeps, where the site has it, so that a figure can be explained later."""
    moment, agents, found = outlook.moment, outlook.agents, {}
    if moment.queue != moment.centre:
        found["waiting_elsewhere"] = moment.waiting(moment.centre) - moment.waiting(moment.queue)
    if agents.reports_logins:
        found["agents_logged_in"] = agents.logged_in
    if agents.reports_logins or agents.reports_ends:
        found |= {"agents_busy": agents.busy, "agents_free": agents.ready}
    return found


def _figure(heard: Heard) -> dict[str, Any]:
    status, (estimator, _, version) = heard.status, heard.outlook.forecaster
    found: dict[str, Any] = {"status": status}
    if opening := heard.opening:
        found["opens_at"] = opening.at.astimezone(UTC)
    if status not in _WITH_FIGURE:
        return found
    found["estimate_seconds"] = float(heard.estimate_seconds)
    if status == "estimate":
        forecast = heard.outlook.forecast
        found["estimator"] = "fallback" if forecast.is_fallback(heard.ask.gamma) else estimator.name
        found["limited_by"] = heard.limited_by
        found["calibration_version"] = version
        found["correction"] = heard.ask.correction if estimator.learns else None
    return found


def _arm_setups(live: LiveSite) -> dict[tuple[int, int], ClassSetup]:
    """An arm is laid over the settings of the moment, so a trial or a switch-off holds in it."""
    site_arms, setups = live.cached(SiteArms), list(class_setups(live).values())
    return {
        key: setup._replace(
            policy=arm.policy(setup.policy),
            wording=replace(setup.wording, **arm.wording),
            is_silent=setup.is_silent or arm.is_silent,
            arm=arm,
            correction_rank=site_arms.correction_ranks.get(key),
        )
        for key, arm in site_arms.arms.items()
        for setup in [setups[live.directory.rank_by_id[key[0]]]]
    }


def _load_setups(live: LiveSite) -> dict[str, ClassSetup]:
    stored = {p.call_class_id: p for p in Policy.objects.filter(call_class__site=live.site)}
    policies = [stored.get(each.pk) or Policy(call_class=each) for each in live.classes]
    forecasters = load_forecasters(live.site, live.directory, policies)
    wordings = load_wordings(live.classes)
    trials = ClassTrial.objects.filter(call_class__site=live.site, on_trial=True)
    on_trial = set(trials.values_list("call_class", flat=True))
    notices = list(live.site.notices.lasting())
    return {
        label: ClassSetup(
            each,
            rank,
            policies[rank],
            forecasters[rank],
            wordings[rank],
            each.pk in on_trial,
            [notice for notice in notices if notice.queue_id in (None, each.queue_id)],
        )
        for rank, (label, each) in enumerate(zip(live.directory.labels, live.classes, strict=True))
    }
