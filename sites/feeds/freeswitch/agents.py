"""FreeSWITCH's agents. Each has one status and one state, and tiers give it its queues."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from sites.feeds.staff import OFFLINE, PAUSED, READY, Seat, agent_id
from sites.feeds.waits import whole_number

Row = Mapping[str, str]

IN_A_CALL = "in a queue call"


class AgentReader:
    """As one connection has heard of them. FreeSWITCH ignores the case of a status or a state."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, str]] = {}
        self._queues: dict[str, set[str]] = defaultdict(set)

    def list_agents(self, rows: Iterable[Row]) -> None:
        self._rows = {name: dict(row) for row in rows if (name := agent_id(row.get("name")))}

    def list_tiers(self, rows: Iterable[Row]) -> None:
        self._queues.clear()
        for row in rows:
            if queue := row.get("queue"):
                self._queues[agent_id(row.get("agent"))].add(queue)

    def update(self, agent: str, **fields: str) -> None:
        self._rows.setdefault(agent, {}).update(fields)

    def seats(self, agent: str) -> dict[Seat, str]:
        """Empty unless both its status and its queues are known."""
        status, state = self._field(agent, "status"), self._field(agent, "state")
        if not status:
            return {}
        takes_calls = status.startswith("available") and state != "idle"
        duty = OFFLINE if status == "logged out" else READY if takes_calls else PAUSED
        return {Seat(agent, queue): duty for queue in sorted(self._queues.get(agent, ()))}

    def all_seats(self) -> dict[Seat, str]:
        return {seat: duty for agent in self._rows for seat, duty in self.seats(agent).items()}

    def is_in_use(self, agent: str) -> bool:
        other_calls = whole_number(self._field(agent, "external_calls_count")) or 0
        return self._field(agent, "state") == IN_A_CALL or other_calls > 0

    def last_end(self, agent: str) -> int:
        """When its latest conversation ended, as of the latest list; 0 if unknown."""
        return whole_number(self._field(agent, "last_bridge_end")) or 0

    def _field(self, agent: str, name: str) -> str:
        return self._rows.get(agent, {}).get(name, "").casefold()
