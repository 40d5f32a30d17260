"""The dialplan's text. `python -m benchmarks.asterisk` runs it on a real Asterisk."""

import re

from config.paths import ROOT

FOLDER = ROOT / "announcements/integrations/asterisk"
MAIN, CALLBACKS = (
    re.sub(r"(?m)^ *;.*", "", (FOLDER / name).read_text())
    for name in ("holdcast.conf", "holdcast-callbacks.conf")
)
CONTEXTS = dict(re.findall(r"(?ms)^\[([\w-]+)\]$(.*?)(?=^\[|\Z)", MAIN + CALLBACKS))


def test_every_jump_has_somewhere_to_land():
    """A Goto or Gosub to nowhere hangs up on the caller."""
    for name, text in CONTEXTS.items():
        for context, extension in re.findall(r"[(?=](?:(holdcast-\w+),)?([a-z-]+),1[()]", text):
            assert f"exten => {extension},1," in CONTEXTS[context or name]
        for extension in text.split("exten => ")[1:]:
            jumps = re.findall(r"(?m),Goto(?:\(|If\(.*\?)([a-z:]+)\)$", extension)
            assert set(":".join(jumps).split(":")) - {""} <= set(
                re.findall(r"n\((\w+)\),", extension)
            )


def test_only_the_applications_that_a_release_needed_can_end_a_call():
    """One that is not loaded hangs up, unless TryExec runs it."""
    built_in = {"Set", "Goto", "GotoIf", "Wait", "WaitExten", "Background", "Hangup"}
    released = {"Gosub", "GosubIf", "Return", "ExecIf", "TryExec", "Queue", "QueueLog"}
    unguarded = re.sub(r"TryExec\(\w+\(", "TryExec(", MAIN)
    assert set(re.findall(r"[,?:]([A-Z][a-z]\w+)\(", unguarded)) == built_in | released


def test_the_recipe_makes_each_prompt_that_the_dialplan_plays():
    played = set(re.findall(r"[(&:?]holdcast/([a-z][\w-]+)", MAIN + CALLBACKS))
    assert played == set(re.findall(r"(?m)^([\w-]+)  +\w", (FOLDER / "prompts.sh").read_text()))
