"""What `holdcast help` shows: Holdcast's own commands, by task."""

import shutil
import textwrap

from django.core.management import get_commands, load_command_class

_OUR_APPS = ("config", "sites", "announcements", "simulations")
# A command of ours that is not named here is shown under `_OTHER`.
_TASKS = {
    "Try it": ("demo", "backtest"),
    "Set up": ("createsuperuser", "create_site", "create_key", "revoke_key"),
    "Let a user back in": ("changepassword", "reset_mfa"),
    "Connect a phone system": (
        "import_calls",
        "undo_import",
        "follow",
        "connect_twilio",
        "allow_routing",
    ),
    "Run and maintain": ("serve", "backup", "restore", "rebuild", "erase"),
    "Analyse": ("evaluate", "compare", "study", "simulate"),
}
_OTHER = "Other"
# Django's own that everyone needs.
_BORROWED = {
    "createsuperuser": "Makes an administrator, who can log in and add other users.",
    "changepassword": "Sets a user's password.",
}


def overview(*, everything: bool = False) -> str:
    commands = get_commands()
    ours = {name: _summary(app, name) for name, app in commands.items() if app in _OUR_APPS}
    ours |= _BORROWED
    placed = {name for names in _TASKS.values() for name in names}
    width = max(map(len, ours))
    parts = ["Usage: holdcast COMMAND [OPTIONS]"]
    for task, names in {**_TASKS, _OTHER: sorted(ours.keys() - placed)}.items():
        if lines := [f"  {name:{width}}  {ours[name]}" for name in names]:
            parts.append("\n".join([task, *lines]))
    if everything:
        others = ", ".join(sorted(commands.keys() - ours.keys()))
        columns = shutil.get_terminal_size().columns - 2
        parts.append("From Django and its libraries\n" + _indented(others, columns))
    hint = "" if everything else " `holdcast help --all` adds Django's commands."
    return "\n\n".join([*parts, f"`holdcast help COMMAND` gives its options.{hint}"])


def _indented(text: str, columns: int) -> str:
    return textwrap.indent(textwrap.fill(text, columns), "  ")


def _summary(app: str, name: str) -> str:
    """The first sentence of the command's own help."""
    sentence, stop, _ = " ".join(load_command_class(app, name).help.split()).partition(". ")
    return sentence + stop.strip()
