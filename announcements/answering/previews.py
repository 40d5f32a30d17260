"""What a new caller of each of many classes would hear, worked out together. Logs nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple

from announcements.answering.announcement import announcement_of, asking, caller_setup
from announcements.answering.decision import Forecaster, Outlook, hear
from announcements.estimators.base import Forecast
from announcements.models import Announcement
from sites.state.agents import Agents
from sites.state.cross_section import CrossSection, cross_sections
from sites.state.memo import cached_property
from sites.store.cache import LiveSite


class Preview(NamedTuple):
    outlook: Outlook
    told: Announcement  # without `no_wait_chance`, so that a free agent needs no forecast


@contextmanager
def previews(
    live: LiveSite, ranks: Sequence[int], now: datetime, language: str = ""
) -> Iterator[dict[int, Preview]]:
    """By rank. Nobody is offered a callback. As with `LiveSite.moment`, run no query inside."""
    setups = [
        caller_setup(live, live.directory.labels[rank], now).in_language(language).without_offer()
        for rank in ranks
    ]
    asks = [asking(live, setup, now, withhold=setup.notice_withholds(now))(0.0) for setup in setups]
    with live.moments(ranks, now.timestamp()) as moments:
        shared: dict[int, tuple[_Section, int]] = {}
        for section in map(_Section, cross_sections(moments)):
            shared |= {m.rank: (section, place) for place, m in enumerate(section.moment.members)}
        found = {}
        for setup, ask, moment in zip(setups, asks, moments, strict=True):
            outlook = Outlook(moment, setup.forecaster)
            if setup.rank in shared:
                section, place = shared[setup.rank]
                outlook = _SharedOutlook(section, place, setup.forecaster)
            heard = hear(outlook, ask)
            speech = heard.speech(moment.ahead() + 1)
            told = announcement_of(live, setup, now, heard, speech).as_heard()
            found[setup.rank] = Preview(outlook, told)
        yield found


class _Section:
    def __init__(self, moment: CrossSection) -> None:
        self.moment = moment
        self.forecasts: dict[tuple[str, int], Callable[[int], Forecast]] = {}

    @cached_property
    def agents(self) -> list[Agents]:
        return [*map(Agents, *(each.tolist() for each in self.moment.agents()))]

    @cached_property
    def agent_is_free(self) -> list[bool]:
        return self.moment.agent_is_free().tolist()


class _SharedOutlook(Outlook):
    """Of one member of a cross-section."""

    def __init__(self, section: _Section, place: int, forecaster: Forecaster) -> None:
        super().__init__(section.moment.members[place], forecaster)
        self._section, self._place = section, place
        self.agents, self.agent_is_free = section.agents[place], section.agent_is_free[place]

    @cached_property
    def forecast(self) -> Forecast:
        (estimator, learned, _), forecasts = self.forecaster, self._section.forecasts
        if (key := (estimator.name, id(learned))) not in forecasts:
            forecasts[key] = estimator.forecasts(self._section.moment, learned)
        return forecasts[key](self._place)
