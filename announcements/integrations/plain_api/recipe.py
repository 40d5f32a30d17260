"""The requests that connect any phone system to a site, as commands to try."""

import json
import shlex
from typing import Any

from announcements.integrations.recipes import RecipeStep, Wiring


def steps(wiring: Wiring) -> list[RecipeStep]:
    return [
        *event_steps(wiring),
        RecipeStep(
            "Ask what to tell a caller, under the call id of that call's events, and speak the "
            "reply's `text`. If no reply comes within half a second, go on without one.",
            _post("announcements", {"call_id": "test-1", **first_place(wiring)}),
        ),
    ]


def event_steps(wiring: Wiring) -> list[RecipeStep]:
    def call(call_id: str, **last: str) -> str:
        arrival = {"call_id": call_id, "type": "queued", **first_place(wiring)}
        return _post("events", arrival) + _post("events", {"call_id": call_id, **last})

    address = shlex.quote(f"{wiring.url}/api/v1/sites/{wiring.site}/")
    return [
        RecipeStep(
            "To try the requests below, paste this into a shell. Have the phone system make the "
            "same requests.",
            f"KEY={shlex.quote(wiring.key)}\n"
            'post() { curl -sS -H "Authorization: Bearer $KEY" '
            "-H 'Content-Type: application/json' \\\n"
            f'    {address}"$1" -d "$2"; echo; }}\n',
        ),
        RecipeStep(
            "Report each call that joins a queue, even if it is answered at once, and then its "
            f"answer. {_choices(wiring)}",
            call("test-1", type="answered", agent="agent-1"),
        ),
        RecipeStep(
            "Report a caller who hangs up as `abandoned`, and a time-out or an overflow as `left`.",
            call("test-2", type="abandoned"),
        ),
        RecipeStep(
            "Have the phone system send this heartbeat after each 30 seconds with no event. Once "
            "one has come, two minutes of silence count as a fault.",
            _post("events", {"events": []}),
        ),
    ]


def first_place(wiring: Wiring) -> dict[str, str]:
    """The fields that name the site's first class."""
    layout = wiring.layout
    return layout.fields_of(0) if len(layout) else {"queue": wiring.lines[0].queue}


def _choices(wiring: Wiring) -> str:
    layout = wiring.layout
    return " ".join(
        f"{f'Queue {queue}' if queue else 'This site'} has the "
        f"{'classes' if len(ranks) > 1 else 'class'} "
        f"{', '.join(layout.classes[rank] for rank in ranks)}."
        for queue, ranks in zip(layout.queue_names, layout.queue_ranks, strict=True)
    )


def _post(route: str, body: dict[str, Any]) -> str:
    return f"post {route} {shlex.quote(json.dumps(body, ensure_ascii=False))}\n"
