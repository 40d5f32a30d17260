"""The steps that connect a Twilio account to a site."""

import json
from typing import Any
from urllib.parse import urlencode
from xml.sax.saxutils import escape, quoteattr

from django.urls import reverse

from announcements.integrations.recipes import RecipeStep, Wiring
from announcements.integrations.twilio.dequeue import carried_lines, line_name, served_ranks
from announcements.integrations.twilio.taskrouter import CLASS_ATTRIBUTE, EVENT_TYPES
from announcements.integrations.twilio.twiml import LEAST_DIAL_SECONDS

# From the playlist that Twilio plays to a queue by itself. The bucket's name rules out HTTPS.
MUSIC_URL = "http://com.twilio.music.classical.s3.amazonaws.com/BusyStrings.mp3"
# Twilio reads this from the address, and does not send it. Without it, a 503 loses the event.
_RETRIES = "#rc=5&rp=ct,rt,5xx"
_PRIORITY_STEP = 10
_TAKING = (
    "For callbacks, which are untested on Twilio: add `callbacks=1&next=YOUR_URL` to the `wait` "
    "address, and to an `action` address of the same queue and class. Your application at YOUR_URL "
    "keeps the `CallSid` with the caller's number, and hangs up."
)


def steps(wiring: Wiring) -> list[RecipeStep]:
    """With Twilio's plain queues."""
    return [_token_step(wiring), *queue_steps(wiring), *fallback_steps(wiring), _callback_step()]


def queue_steps(wiring: Wiring) -> list[RecipeStep]:
    layout, found = wiring.layout, []
    for rank, label in enumerate(layout.labels):
        name = line_name(wiring.site, layout, rank)
        query = layout.fields_of(rank) | {"rejoin": name, "music": MUSIC_URL}
        wait, action = (_address(wiring, hook, query) for hook in ("wait", "action"))
        found.append(
            RecipeStep(
                f"Queue a caller of class {label} with this TwiML.",
                f"<Response>\n  <Enqueue waitUrl={wait}\n           action={action}\n"
                f"    >{escape(name)}</Enqueue>\n</Response>\n",
            )
        )
    lines = carried_lines(wiring.site, layout, served_ranks(layout, ()))
    serve = escape(_url(wiring, "serve", {"agent": "AGENT_ID", "line": lines}))
    return [
        *found,
        RecipeStep(
            "Answer an agent's own call with this TwiML, with an id for the agent. Holdcast then "
            "connects one caller after another, in order of priority.",
            f"<Response>\n  <Redirect>{serve}</Redirect>\n</Response>\n",
        ),
    ]


def fallback_steps(wiring: Wiring) -> list[RecipeStep]:
    """TwiML that keeps calls flowing when Twilio gets none from Holdcast."""
    layout = wiring.layout
    lines = [escape(line_name(wiring.site, layout, rank)) for rank in served_ranks(layout, ())]
    dials = "".join(
        f'  <Dial timeout="{LEAST_DIAL_SECONDS}"><Queue>{line}</Queue></Dial>\n' for line in lines
    )
    return [
        RecipeStep(
            "So that agents can answer while Holdcast is out of reach, put this in a TwiML Bin. "
            "Choose it under “Primary handler fails” for the number that agents ring.",
            f'<Response>\n{dials}  <Pause length="1"/>\n'
            f"  <Redirect>{escape(_url(wiring, 'serve', {}))}</Redirect>\n</Response>\n",
        ),
        RecipeStep(
            "Do the same with this for each number that callers ring, with the Twilio queue of "
            "its lowest class. They then hold with Twilio's own music.",
            f"<Response>\n  <Enqueue>{lines[-1] if lines else ''}</Enqueue>\n</Response>\n",
        ),
    ]


def taskrouter_steps(wiring: Wiring) -> list[RecipeStep]:
    wait = _address(wiring, "wait", {"routed": "1", "music": MUSIC_URL})
    start = '<Response>\n  <Enqueue workflowSid="YOUR_WORKFLOW_SID"'
    queueing = [
        RecipeStep(
            f"Queue a caller of class {name} with this TwiML. TaskRouter orders callers by the "
            "priority alone, so let no target of the workflow set another.",
            f'{start}\n           waitUrl={wait}>\n    <Task priority="{level * _PRIORITY_STEP}">'
            f"{escape(json.dumps({CLASS_ATTRIBUTE: name}, ensure_ascii=False))}</Task>\n"
            "  </Enqueue>\n</Response>\n",
        )
        for name, level in wiring.class_levels.items()
    ]
    plain = f"{start}\n           waitUrl={wait}/>\n</Response>\n"
    return [
        _token_step(wiring),
        RecipeStep(
            "Name the site's queues as your task queues are named, and keep their task order at "
            "FIFO. Then set the workspace's event callback to this address, for the events "
            f"{', '.join(f'`{e}`' for e in EVENT_TYPES)}. Its end asks Twilio for retries.",
            _url(wiring, "taskrouter", {}) + _RETRIES + "\n",
        ),
        *(queueing or [RecipeStep("Queue a caller with this TwiML.", plain)]),
        RecipeStep(
            "So that callers can hold while Holdcast is out of reach, put this in a TwiML Bin. "
            "Choose it under “Primary handler fails” for each number that callers ring.",
            f"{start}/>\n</Response>\n",
        ),
        RecipeStep(
            f"{_TAKING} It makes a task with the attributes below, the first task's priority, and "
            "a VirtualStartTime of when the caller queued. When a worker accepts it, ring the "
            "caller with this StatusCallback, for the events initiated, answered and completed.",
            '{"holdcast_callback_for": "CALL_SID"}\n'
            f"{_url(wiring, 'callback', {'call_id': 'CALL_SID'})}{_RETRIES}\n",
        ),
    ]


def _callback_step() -> RecipeStep:
    return RecipeStep(
        f"{_TAKING} Add `dialler=ANOTHER_URL` to the agents' address. When a callback's turn "
        "comes, the agent's call goes there with `call_id` and `action`. Answer with this TwiML.",
        '<Response>\n  <Dial action="ACTION" callerId="YOUR_NUMBER">THE_CALLER</Dial>\n'
        "</Response>\n",
    )


def _token_step(wiring: Wiring) -> RecipeStep:
    return RecipeStep(
        "Give Holdcast the account's auth token, under Twilio in the admin or with this command.",
        f"holdcast connect_twilio {wiring.site}\n",
    )


def _address(wiring: Wiring, hook: str, query: dict[str, str]) -> str:
    return quoteattr(_url(wiring, hook, query))


def _url(wiring: Wiring, hook: str, query: dict[str, Any]) -> str:
    path = reverse(f"twilio-{hook}", args=[wiring.site])
    return f"{wiring.url}{path}?{urlencode(query, doseq=True, safe=':/')}".removesuffix("?")
