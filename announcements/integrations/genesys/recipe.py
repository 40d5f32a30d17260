"""The steps that connect a Genesys Cloud organisation to a site."""

import json
from collections.abc import Mapping
from typing import Any

from announcements.integrations.recipes import RecipeStep, Wiring
from announcements.integrations.webhooks.recipe import address
from sites.feeds.webhooks.names import UNNAMED_QUEUE

_CONVERSATION = "v2.detail.events.conversation.{id}"
TOPICS = (
    *(
        f"{_CONVERSATION}.{end}"
        for end in ("acd.start", "acd.end", "user.start", "user.end", "acw")
    ),
    "v2.users.{id}.routingStatus",
)
_PATTERN = {"source": [{"prefix": "aws.partner/genesys.com"}]}
# A point of priority counts as a minute of waiting. This keeps classes apart for longer than any.
_PRIORITY_STEP = 1000
_INPUTS = {"call_id": "conversationId", "queue": "queue", "class": "callClass"}
_TAKES = "takeCallback"
_OUTPUTS = {"status": "", "text": "", "callback_offered": False}  # with their defaults
_FLOW = """\
Call Data Action   Holdcast wait, with a time-out of 2 seconds
                   conversationId: Call.ConversationId
                   queue, callClass: as this site names them
  Success          -> Decision
  Failure, Timeout -> Transfer to ACD
Decision           !IsNotSetOrEmpty(Task.text)
  Yes              -> Play Audio: ToAudioTTS(Task.text), then Transfer to ACD
  No               -> Transfer to ACD
Transfer to ACD    {priority}
"""
_CALLBACK_FLOW = """\
Decision           Task.callback_offered, in place of that Play Audio
  No               -> Play Audio: ToAudioTTS(Task.text), then Transfer to ACD
  Yes              -> Collect Input: one digit, with ToAudioTTS(Task.text) as its audio
                      The wording's key -> Call Data Action. Anything else -> Transfer to ACD
Call Data Action   Holdcast wait, with the same inputs, and takeCallback: true
  Success          -> Play Audio: ToAudioTTS(Task.text)
                      If Task.status is "closed" -> Transfer to ACD. Otherwise -> Create Callback
  Failure, Timeout -> Transfer to ACD
Create Callback    Call.Ani, in the same queue, then Disconnect
"""


def steps(wiring: Wiring) -> list[RecipeStep]:
    queues = [name or UNNAMED_QUEUE for name in wiring.layout.queue_names]
    priorities = {name: level * _PRIORITY_STEP for name, level in wiring.class_levels.items()}
    names = "".join(f"QUEUE_ID_{number} = {name}\n" for number, name in enumerate(queues, 1))
    levels = "".join(f"{priority} = {name}\n" for name, priority in priorities.items())
    ranking = ", ".join(f"priority {p} for class {name}" for name, p in priorities.items())
    return [
        RecipeStep(
            "This recipe has met no real Genesys, so try it on a test queue first. In Genesys, "
            "install the integration Amazon EventBridge Source, with these topics.",
            "".join(f"{topic}\n" for topic in TOPICS),
        ),
        RecipeStep(
            "In EventBridge, give that partner source an event bus. Make a connection with the API "
            "key `Authorization`, and an API destination that posts to this address.",
            f"Authorization: Bearer {wiring.key}\n{address(wiring, 'genesys')}\n",
        ),
        RecipeStep(
            "On that bus, send it the events of a rule with this pattern.",
            json.dumps(_PATTERN) + "\n",
        ),
        RecipeStep(
            "Under Webhook mappings, add one named `genesys`, and leave its rules empty. Give it "
            "these queue names. A queue's id is in the address of its page in Genesys. Other "
            "queues are skipped.",
            names,
        ),
        *([RecipeStep("Give that mapping these priorities of classes.", levels)] if levels else []),
        RecipeStep(
            "In Genesys, install the integration Web Services Data Actions. Give it User Defined "
            "credentials with the field `key`, which holds the site's key. Then import this "
            "action, and publish it.",
            json.dumps(data_action(wiring), indent=2) + "\n",
            "holdcast-wait.custom.json",
        ),
        RecipeStep(
            "Put these actions in the inbound call flow. Every path leads to the queue, so no "
            "failure ends a call.",
            _FLOW.format(priority=ranking).rstrip() + "\n",
        ),
        RecipeStep(
            "If a wording offers callbacks, add these actions. Genesys keeps the number and dials "
            "when an agent is free. Holdcast makes the promise, and sees whether it was kept.",
            _CALLBACK_FLOW,
        ),
    ]


def data_action(wiring: Wiring) -> dict[str, Any]:
    # Velocity, in which `$!{...}` is empty for an input that the flow did not set.
    question = ", ".join(
        f'"{field}": "$!esc.jsonString("$!{{input.{name}}}")"' for field, name in _INPUTS.items()
    )
    question += f', "take_callback": #if($input.{_TAKES})true#{{else}}false#end'
    reply = ", ".join(f'"{name}": ${{{name}}}' for name in _OUTPUTS)
    return {
        "name": "Holdcast wait",
        "integrationType": "custom-rest-actions",
        "actionType": "custom",
        "config": {
            "request": {
                "requestUrlTemplate": f"{wiring.url}/api/v1/sites/{wiring.site}/announcements",
                "requestType": "POST",
                "headers": {
                    "Authorization": "Bearer ${credentials.key}",
                    "Content-Type": "application/json",
                },
                "requestTemplate": f"{{{question}}}",
            },
            "response": {
                "translationMap": {name: f"$.{name}" for name in _OUTPUTS},
                "translationMapDefaults": {n: json.dumps(v) for n, v in _OUTPUTS.items()},
                "successTemplate": f"{{{reply}}}",
            },
            "timeoutSeconds": 2,
        },
        "contract": {
            "input": {
                "inputSchema": _schema(dict.fromkeys(_INPUTS.values(), "") | {_TAKES: False})
                | {"required": ["conversationId"]}
            },
            "output": {"successSchema": _schema(_OUTPUTS)},
        },
        "secure": False,
    }


def _schema(examples: Mapping[str, object]) -> dict[str, Any]:
    types = {name: "string" if value == "" else "boolean" for name, value in examples.items()}
    return {"type": "object", "properties": {name: {"type": each} for name, each in types.items()}}
