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
            "In queues.conf, have the log name each member in one way. Also set "
            "announce-holdtime = no in each queue.",
            fill(_HERE / "queues.conf"),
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
            "Save this as /etc/asterisk/holdcast.conf.",
            (_HERE / "holdcast.conf").read_text(),
            "holdcast.conf",
        ),
        RecipeStep(
            "Add this to extensions.conf, and run `dialplan reload`. Send callers to these "
            "extensions, or put each Gosub where you had Queue().",
            fill(_HERE / "extensions.conf", wiring=wiring, lines=lines),
        ),
    ]
