"""The steps that connect an Asterisk to a site."""

from pathlib import Path

from announcements.integrations.recipes import RecipeStep, Wiring, fill, follow_command

_HERE = Path(__file__).parent
# Anything else may end an argument, start a comment or be expanded.
_PLAIN_MARKS = "_.@+/ -"


def steps(wiring: Wiring) -> list[RecipeStep]:
    """With the follower on the queue log."""
    return [
        RecipeStep(
            "In queues.conf, have the log name each member in one way.", fill(_HERE / "queues.conf")
        ),
        RecipeStep(
            "On the Asterisk machine, start the follower as a user who can read the log.",
            follow_command(wiring, "queue_log /var/log/asterisk/queue_log"),
        ),
        *_dialplan_steps(wiring),
    ]


def manager_steps(wiring: Wiring) -> list[RecipeStep]:
    """With the follower on the manager interface."""
    return [
        RecipeStep("In manager.conf, add a user for the follower.", fill(_HERE / "manager.conf")),
        RecipeStep(
            "Run `manager reload`, and start the follower on the Asterisk machine.",
            follow_command(wiring, "ami", needs_secret=True),
        ),
        *_dialplan_steps(wiring),
    ]


def _dialplan_steps(wiring: Wiring) -> list[RecipeStep]:
    lines = [(line, line.is_plain(_PLAIN_MARKS)) for line in wiring.lines]
    return [
        RecipeStep(
            "In queues.conf, give each queue these settings, and run `queue reload all`. While a "
            "queue is on trial, leave its announce-holdtime as it is. Leave out the context if "
            "the queue has one already, or if you will offer no callbacks.",
            fill(_HERE / "each_queue.conf"),
        ),
        _file_step("Save this", "holdcast.conf"),
        _file_step("For callbacks, save this", "holdcast-callbacks.conf"),
        RecipeStep(
            "Callbacks and notices need seven prompts that Asterisk lacks. Record them, or make "
            "stand-ins with espeak-ng and sox.",
            fill(_HERE / "prompts.sh"),
        ),
        RecipeStep(
            "In cli.conf, have Asterisk take up the pending callbacks when it starts.",
            fill(_HERE / "cli.conf"),
        ),
        RecipeStep(
            "Add this to extensions.conf, and run `dialplan reload`. Send callers to these "
            "extensions, or put each Gosub where you had Queue(). No callback is offered until "
            "HOLDCAST_DIAL_CONTEXT names the context in which to dial callers' numbers.",
            fill(_HERE / "extensions.conf", wiring=wiring, lines=lines),
        ),
    ]


def _file_step(opening: str, name: str) -> RecipeStep:
    return RecipeStep(f"{opening} as /etc/asterisk/{name}.", (_HERE / name).read_text(), name)
