"""The steps that connect a FreeSWITCH to a site."""

from pathlib import Path

from announcements.integrations.recipes import RecipeStep, Wiring, fill, follow_command

_HERE = Path(__file__).parent
KEY_FILE = "/etc/freeswitch/holdcast.curl"
# A dialplan may expand anything else.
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
            "Put the key in a file that only FreeSWITCH's user can read. FreeSWITCH logs all that "
            "passes through a dialplan, so the key goes straight from there to curl.",
            f"install -m 600 -o freeswitch /dev/stdin {KEY_FILE} <<'END'\n"
            f'header = "Authorization: Bearer {wiring.key}"\nEND\n',
        ),
        RecipeStep(
            "Put this file in FreeSWITCH's scripts folder. It needs the program curl. At its top, "
            "give each of your languages a speech engine and a voice. For callbacks, which are "
            "untested on FreeSWITCH, also set `GATEWAY`, `CALLBACK_KEY` and `CONFIRMATION` there.",
            fill(_HERE / "holdcast.lua", url=wiring.url, site=wiring.site, key_file=KEY_FILE),
            "holdcast.lua",
        ),
        RecipeStep(
            "Add this to your dialplan's context, run `reloadxml`, and send callers to these "
            "extensions.",
            fill(_HERE / "dialplan.xml", lines=lines),
        ),
    ]
