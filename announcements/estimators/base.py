"""What every estimator offers: a moment of the queue in, a forecast of the wait out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from announcements.estimators.archive import Archive
from sites.records.layout import Layout
from sites.state.cross_section import CrossSection
from sites.state.moment import Moment, Value

# What a fit learned of a site. Only the estimator that made it looks inside.
Learned = Any
# Gives, by the estimator's name, what was fitted for a day, where that is at hand.
StoredFits = Callable[[date], Mapping[str, Learned | None]]


class Forecast(ABC):
    """The distribution of the remaining wait, for one caller or for an array of them.

    It is the wait of a caller who holds on. It may be read only while its moment is open.
    """

    # That an agent answers within ring time.
    no_wait_chance: Value = 0.0
    # False where no answer is in sight, so that no figure should be given.
    available: Value = True

    @abstractmethod
    def seconds_if_waiting(self, gamma: Value) -> Value:
        """The γ-fractile for a caller who finds no agent free."""

    def seconds(self, gamma: float) -> Value:
        """The γ-fractile. It is zero where the chance of no wait is γ or more."""
        chance = self.no_wait_chance
        waits = chance < gamma
        chance = chance * waits
        return self.seconds_if_waiting((gamma - chance) / (1.0 - chance)) * waits

    def limit(self, gamma: float, must_wait: bool) -> str:
        """For one caller: the name of the limit that decides the γ-fractile, if one does."""
        chance = 0.0 if must_wait else float(self.no_wait_chance)
        return self.limit_if_waiting((gamma - chance) / (1.0 - chance)) if chance < gamma else ""

    def limit_if_waiting(self, gamma: float) -> str:
        return ""

    def is_fallback(self, gamma: float) -> Value:
        """Where the estimator's own method had no usable value, and a simpler one stood in."""
        return False

    def bare_seconds(self, gamma: float) -> Value:
        """As the paper's tables score it: for a caller who waits, and NaN for a fallback."""
        return np.where(self.is_fallback(gamma), np.nan, self.seconds_if_waiting(gamma))


class Fit(NamedTuple):
    """What a site's past days taught."""

    learned: Learned
    calls: Sequence[int]  # that were learned from, by rank
    days: Sequence[date]  # oldest first


class Estimator(ABC):
    """A way to forecast. One that does not learn needs only a name, a label and `forecast`."""

    name: str  # in policies, the log and reports; at most 16 characters
    label: str
    learns = False

    @abstractmethod
    def forecast(self, moment: Moment, learned: Learned | None = None) -> Forecast:
        """`learned` is from `fit`. With none, it knows nothing of the site's past."""

    def forecasts(
        self, section: CrossSection, learned: Learned | None = None
    ) -> Callable[[int], Forecast]:
        """Gives the forecast for a member, by its place. A costly one may work out all at once."""
        return lambda place: self.forecast(section.members[place], learned)

    def fit(self, archive: Archive, today: date, previous: Learned | None = None) -> Fit | None:
        """From the days before `today`. None if they hold nothing to learn from.

        `previous` was fitted for an earlier day, and may serve as a start.
        """
        return None

    def as_numbers(self, learned: Learned) -> dict[str, Any]:
        """For storing as JSON, with a `format`."""
        raise NotImplementedError

    def from_numbers(self, numbers: Mapping[str, Any], layout: Layout) -> Learned | None:
        """For the site's classes as they are now. None for numbers of another format."""
        return None
