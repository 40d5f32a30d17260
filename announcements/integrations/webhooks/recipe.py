"""The steps that connect a system which sends only its own webhooks."""

from announcements.integrations.plain_api import recipe as plain_api
from announcements.integrations.recipes import RecipeStep, Wiring

EXAMPLE = """\
call_id = "call.id"
at = "timestamp"
queue = "call.queue_id"

[[rule]]
when = "event == 'call.queued'"
becomes = "queued"

[[rule]]
when = "event == 'call.answered'"
becomes = "answered"
agent = "call.user_id"

[[rule]]
when = "event == 'call.hangup' && !(call.user_id)"
becomes = "abandoned"

[[rule]]
when = "event == 'call.hangup' && call.user_id"
becomes = "ended"
"""


def steps(wiring: Wiring) -> list[RecipeStep]:
    shell, *_, asking = plain_api.steps(wiring)
    return [
        RecipeStep(
            "Under Webhook mappings, add a mapping from the system's JSON to events. These rules "
            "are an example: change the paths and values to those of your system. Then try real "
            "samples below.",
            EXAMPLE,
        ),
        RecipeStep(
            "Have the system post to this address, with your mapping's name at its end. If it "
            f"can set no header, add `?key={wiring.key}` to the address.",
            f"Authorization: Bearer {wiring.key}\n{address(wiring, 'MAPPING')}\n",
        ),
        shell,
        asking,
    ]


def address(wiring: Wiring, mapping: str) -> str:
    return f"{wiring.url}/api/v1/sites/{wiring.site}/webhooks/{mapping}"
