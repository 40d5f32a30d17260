"""The steps that connect an Amazon Connect instance to a site."""

import json
from pathlib import Path
from urllib.parse import urlencode

from django.urls import reverse

from announcements.integrations.recipes import RecipeStep, Wiring
from sites.feeds.amazon_connect.contacts import QUEUE_EVENT_TYPES

_PATTERN = {
    "source": ["aws.connect"],
    "detail-type": ["Amazon Connect Contact Event"],
    "detail": {"eventType": QUEUE_EVENT_TYPES},
}
_SPEAKING = """\
Invoke AWS Lambda function   parameters: {parameters}
  Success -> Check contact attributes
  Error   -> {onward}
Check contact attributes     External, speak, equals true
  Match    -> {prompt}
  No match -> {onward}
"""
_INBOUND = """\
Set voice                    a voice of the class's language
Set working queue
{speaking}\
Play prompt                  $.External.ssml, interpreted as SSML
  Success, Error -> Transfer to queue
Transfer to queue
  At capacity, Error -> your own message, or another queue
"""
_WHILE_WAITING = """\
Loop prompts                 your music, interrupted every 60 seconds
  Timeout -> Invoke AWS Lambda function
  Error   -> End flow / Resume
{speaking}\
Play prompt                  $.External.ssml, interpreted as SSML
  Success, Error -> End flow / Resume
End flow / Resume            the caller keeps the place, and the music goes on
"""
_CALLBACK = """\
Check contact attributes     External, callback_offered, equals true
  No match -> Play prompt, as before
  Match    -> Get customer input
Get customer input           $.External.ssml, interpreted as SSML
  The callback key       -> Set callback number
  Timeout, Default, Error -> on to the queue, as after Play prompt
Set callback number          System, Customer Number
  Any failure -> on to the queue
Transfer to queue            to callback queue, with an initial delay of 30 seconds
  Error   -> on to the queue
  Success -> Invoke AWS Lambda function, with the same parameters and take_callback: true
Play prompt                  $.External.ssml, or if `speak` is false, your own words
Disconnect
"""


def steps(wiring: Wiring) -> list[RecipeStep]:
    layout = wiring.layout
    places = [("queue", f"QUEUE_ID_{n}:{label}") for n, label in enumerate(layout.labels, 1)]
    path = reverse("amazon-connect-events", args=[wiring.site])
    address = f"{wiring.url}{path}?{urlencode([*places, ('wrapup', '1')], safe=':/')}"
    named = {"queue": any(layout.queues), "class": len(layout) > len(layout.queue_names)}
    parameters = " and ".join(name for name, is_needed in named.items() if is_needed) or "class"

    def flow(blocks: str, onward: str) -> str:
        speaking = _SPEAKING.format(parameters=parameters, prompt="Play prompt", onward=onward)
        return blocks.format(speaking=speaking)

    ranking = RecipeStep(
        "Give each class an Amazon queue of its own. In your agents' routing profiles, give those "
        "queues these priorities and no delay, so that callers are answered in the classes' order.",
        "".join(
            f"{label}: {p}\n" for label, p in zip(layout.labels, _priorities(wiring), strict=False)
        ),
    )
    return [
        *[ranking] * bool(wiring.class_levels),
        RecipeStep(
            "In EventBridge, make a connection with the API key `Authorization`, and an API "
            "destination that posts to this address. A queue's id is the last part of its ARN.",
            f"Authorization: Bearer {wiring.key}\n{address}\n",
        ),
        RecipeStep("Send it the events of a rule with this pattern.", json.dumps(_PATTERN) + "\n"),
        RecipeStep(
            "Make a Python Lambda function of this file, and add it to your instance.",
            Path(__file__).with_name("lambda_function.py").read_text(),
            "lambda_function.py",
        ),
        RecipeStep(
            "Set the function's environment.",
            f"HOLDCAST_URL={wiring.url}\nHOLDCAST_SITE={wiring.site}\nHOLDCAST_KEY={wiring.key}\n",
        ),
        RecipeStep("Put these blocks in the inbound flow.", flow(_INBOUND, "Transfer to queue")),
        RecipeStep(
            "For repeats, put these in the customer queue flow. Without the interruption, Loop "
            "prompts never goes on to another block. Lead no branch back to it: Amazon allows no "
            "Play prompt before Loop prompts.",
            flow(_WHILE_WAITING, "End flow / Resume"),
        ),
        RecipeStep(
            "If your wording offers callbacks, put these in place of Play prompt in both flows. "
            "They are untested, and Amazon does not say that a callback keeps its place.",
            _CALLBACK,
        ),
    ]


def _priorities(wiring: Wiring) -> list[int]:
    """By rank. At Amazon, 1 is answered first."""
    highest = max(line.level for line in wiring.lines)
    return [highest - line.level + 1 for line in wiring.lines]
