"""The steps that connect a Twilio account to a site."""

from urllib.parse import urlencode
from xml.sax.saxutils import escape, quoteattr

from django.urls import reverse

from announcements.integrations.recipes import RecipeStep, Wiring
from announcements.integrations.twilio.dequeue import line_name
from announcements.integrations.twilio.taskrouter import EVENT_TYPES

# From the playlist that Twilio plays to a queue by itself. The bucket's name rules out HTTPS.
MUSIC_URL = "http://com.twilio.music.classical.s3.amazonaws.com/BusyStrings.mp3"


def steps(wiring: Wiring) -> list[RecipeStep]:
    """With Twilio's plain queues."""
    return [_token_step(wiring), *queue_steps(wiring)]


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
    serve = escape(_url(wiring, "serve", {"agent": "AGENT_ID"}))
    return [
        *found,
        RecipeStep(
            "Answer an agent's own call with this TwiML, with an id for the agent. Holdcast then "
            "connects one caller after another, in order of priority.",
            f"<Response>\n  <Redirect>{serve}</Redirect>\n</Response>\n",
        ),
    ]


def taskrouter_steps(wiring: Wiring) -> list[RecipeStep]:
    wait = _address(wiring, "wait", {"routed": "1", "music": MUSIC_URL})
    return [
        _token_step(wiring),
        RecipeStep(
            "Name the site's queues as your task queues are named. Then set the workspace's event "
            f"callback to this address, for the events {', '.join(f'`{e}`' for e in EVENT_TYPES)}.",
            _url(wiring, "taskrouter", {}) + "\n",
        ),
        RecipeStep(
            "Queue a caller with this TwiML. To give a class, add "
            '`<Task>{"holdcast_class": "CLASS"}</Task>` inside Enqueue.',
            f'<Response>\n  <Enqueue workflowSid="YOUR_WORKFLOW_SID"\n           waitUrl={wait}/>\n'
            "</Response>\n",
        ),
    ]


def _token_step(wiring: Wiring) -> RecipeStep:
    return RecipeStep(
        "Give Holdcast the account's auth token, under Twilio in the admin or with this command.",
        f"holdcast connect_twilio {wiring.site}\n",
    )


def _address(wiring: Wiring, hook: str, query: dict[str, str]) -> str:
    return quoteattr(_url(wiring, hook, query))


def _url(wiring: Wiring, hook: str, query: dict[str, str]) -> str:
    path = reverse(f"twilio-{hook}", args=[wiring.site])
    return f"{wiring.url}{path}?{urlencode(query, safe=':/')}".removesuffix("?")
