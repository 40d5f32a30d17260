"""Works out a queue's members from its log, which tells only part.

Static members, and those restored at a start, are never logged as added: they count from the
first line that shows them at work. And unless `log_membername_as_agent` is on, a member is added
and removed under its interface but works under its name, with no line to link the two. Such an
interface stands in for its agent until a new name turns up in its queue, and its removal takes
out the name that fits best. So the number of members is right even where a name is not.
"""

from dataclasses import dataclass, field
from typing import Any

from sites.feeds.staff import PAUSED, READY, RESTATE_SECONDS, AgentTracker, Seat

# A phone that rang when its member paused or left may still be answered, or ring out.
_RING_SECONDS = 120.0
_REMEMBER_SECONDS = 30 * 86400.0


@dataclass
class _Login:
    """An interface that was added, whose name may be another."""

    interface: str
    since: float
    queues: list[str]  # that it is in now
    all_queues: list[str]  # that it has been in
    stands_in: bool = True
    name: str = ""  # once one had to be guessed


@dataclass
class _Name:
    since: float  # the first sign since it was last in no queue
    seen_at: float
    queues: list[str] = field(default_factory=list)  # that it has been seen in since
    is_added: bool = False  # under this very name
    withdrawn_at: float = 0.0  # paused or removed
    stated_at: float = 0.0  # when the site was last told of all its queues
    left_for: list[str] = field(default_factory=list)  # queues that a guess took it out of


class LogMembers:
    """Queues come in one spelling. Asterisk ignores the case of an interface."""

    def __init__(self, staff: AgentTracker) -> None:
        self.has_guessed = False
        self._staff = staff
        self._logins: dict[str, _Login] = {}
        self._names: dict[str, _Name] = {}

    def add(self, member: str, queue: str, state: str, at: float) -> None:
        if name := self._own_name(member):
            self._note(name, queue, at).is_added = True
            self._staff.seat(Seat(name, queue), state, at)
            return
        login = self._logins.setdefault(member.casefold(), _Login(member, at, [], []))
        name = self._name_of(login, "")
        login.queues = sorted({*login.queues, queue})
        login.all_queues = sorted({*login.all_queues, queue})
        if name:
            self._staff.seat(Seat(name, queue), state, at)

    def remove(self, member: str, queue: str, at: float) -> None:
        if name := self._own_name(member):
            self._withdraw(name, queue, at)
            return
        # One that was added before the log begins may be anyone's.
        unseen = _Login(member, 0.0, [queue], [], stands_in=False)
        login = self._logins.get(member.casefold(), unseen)
        if name := self._name_of(login, queue):
            self._withdraw(name, queue, at, is_guess=True)
        login.queues = [each for each in login.queues if each != queue]
        if not login.queues:
            self._logins.pop(member.casefold(), None)

    def pause(self, name: str, queue: str, is_paused: bool, at: float) -> None:
        self._meet(name, queue, at).withdrawn_at = at if is_paused else 0.0
        self._staff.seat(Seat(name, queue), PAUSED if is_paused else READY, at)

    def ring(self, name: str, queue: str, at: float) -> None:
        """The queue rang this member, so it was a member and not paused."""
        known = self._names.get(name)
        if known and at - known.withdrawn_at <= _RING_SECONDS and not known.left_for:
            return
        if known and not known.left_for and self._staff.states(name).get(queue) == READY:
            known.seen_at = at
        else:
            known = self._meet(name, queue, at)
            self._staff.seat(Seat(name, queue), READY, at)
        if at - known.stated_at >= RESTATE_SECONDS:
            # A static member never logs in again.
            known.stated_at = at
            self._staff.restate(at, only=name)

    def restart(self, at: float) -> None:
        """Those who were added are gone, unless Asterisk restores them: their work will show it."""
        for login in self._logins.values():
            if name := self._name_of(login, ""):
                self._staff.reseat(name, {}, at)
        self._logins.clear()
        for name, known in list(self._names.items()):
            if known.is_added or at - known.seen_at > _REMEMBER_SECONDS:
                self._staff.reseat(name, {}, at)
                del self._names[name]

    def dump(self) -> dict[str, Any]:
        """Lists are replaced and never changed, so the copies may share them."""
        return {
            "logins": {key: dict(vars(login)) for key, login in self._logins.items()},
            "names": {name: dict(vars(known)) for name, known in self._names.items()},
        }

    def load(self, state: dict[str, Any]) -> None:
        self._logins = {key: _Login(**fields) for key, fields in state["logins"].items()}
        self._names = {key: _Name(**fields) for key, fields in state["names"].items()}

    def _own_name(self, member: str) -> str:
        """Empty for an interface, such as PJSIP/101, that no line has shown at work."""
        if member in self._names or "/" not in member:
            return member
        return next((name for name in self._names if name.casefold() == member.casefold()), "")

    def _note(self, name: str, queue: str, at: float) -> _Name:
        known = self._names.setdefault(name, _Name(at, at, stated_at=at))
        if not self._staff.states(name):
            known.since, known.stated_at, known.queues = at, at, []
        known.seen_at, known.left_for = at, []
        known.queues = sorted({*known.queues, queue})
        return known

    def _meet(self, name: str, queue: str, at: float) -> _Name:
        """A line shows the member at work."""
        is_new, earlier = not self._staff.states(name), self._names.get(name)
        left_for = earlier.left_for if earlier else []
        known = self._note(name, queue, at)
        if login := self._logins.pop(name.casefold(), None):
            known.is_added = True
            states = self._staff.states(login.interface)
            if login.stands_in and login.interface != name:
                self._staff.reseat(login.interface, {}, at)
                self._staff.reseat(name, {Seat(name, q): was for q, was in states.items()}, at)
        elif not (is_new and "/" not in name and self._relieve_stand_in(queue, at)):
            self._guess_again(name, left_for, at)
        return known

    def _relieve_stand_in(self, queue: str, at: float) -> bool:
        for login in self._logins.values():
            if login.stands_in and queue in login.queues:
                login.stands_in, self.has_guessed = False, True
                self._staff.reseat(login.interface, {}, at)
                return True
        return False

    def _name_of(self, login: _Login, queue: str) -> str:
        """Who holds the login's seats. Empty if nobody fits."""
        if login.stands_in:
            return login.interface
        if not login.name:
            fitting = [name for name in self._unlinked(queue) if self._fits(name, login)]
            login.name = min(fitting, key=lambda name: self._misfit(name, login), default="")
        return login.name

    def _unlinked(self, queue: str) -> list[str]:
        linked = {login.name for login in self._logins.values()}
        return [
            name
            for name, known in self._names.items()
            if not (known.is_added or "/" in name or name in linked)
            and (states := self._staff.states(name))
            and (not queue or queue in states)
        ]

    def _fits(self, name: str, login: _Login) -> bool:
        known = self._names[name]
        is_within = not login.all_queues or set(known.queues) <= set(login.all_queues)
        return is_within and known.since >= login.since

    def _misfit(self, name: str, login: _Login) -> tuple[bool, float]:
        known = self._names[name]
        return known.queues != login.all_queues, known.since

    def _guess_again(self, name: str, queues: list[str], at: float) -> None:
        """The wrong name was taken out. The one who left is likely the one silent the longest."""
        for login in self._logins.values():
            login.name = "" if queues and login.name == name else login.name
        for queue in queues:
            self._staff.seat(Seat(name, queue), READY, at)
            if others := [other for other in self._unlinked(queue) if other != name]:
                other = min(others, key=lambda other: self._names[other].seen_at)
                self._withdraw(other, queue, at, is_guess=True)

    def _withdraw(self, name: str, queue: str, at: float, is_guess: bool = False) -> None:
        self._staff.unseat(Seat(name, queue), at)
        if known := self._names.get(name):
            known.withdrawn_at = at
            known.left_for = [*known.left_for, queue] if is_guess else []
