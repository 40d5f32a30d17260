"""The steps that connect a FreeSWITCH to a site."""

from pathlib import Path

from announcements.integrations.recipes import RecipeStep, Wiring, fill, follow_command

_HERE = Path(__file__).parent
# Anything else may be expanded, or spoil the form: mod_curl decodes a body before it posts it.
_PLAIN_MARKS = "_.@/ -"
# A caller's score grows by one each second. This keeps classes apart for longer than any wait.
_SCORE_STEP = 10_000


def steps(wiring: Wiring) -> list[RecipeStep]:
    lines = [(line, line.is_plain(_PLAIN_MARKS), line.level * _SCORE_STEP) for line in wiring.lines]
    return [
        RecipeStep(
            "On the FreeSWITCH machine, start the follower with the password from "
            "event_socket.conf.xml as its secret.",
            follow_command(wiring, "freeswitch", needs_secret=True),
        ),
        RecipeStep(
            "Add this to vars.xml.",
            fill(_HERE / "vars.xml", url=wiring.url, key=wiring.key),
        ),
        RecipeStep(
            "Add this to your dialplan's context, run `reloadxml`, and send callers to these "
            "extensions. It needs mod_curl and a speech engine.",
            fill(_HERE / "dialplan.xml", site=wiring.site, lines=lines),
        ),
    ]
