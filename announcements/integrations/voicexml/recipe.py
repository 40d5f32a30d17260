"""The steps that connect a VoiceXML application to a site."""

from pathlib import Path

from announcements.integrations.plain_api.recipe import event_steps, first_place
from announcements.integrations.recipes import RecipeStep, Wiring, fill


def steps(wiring: Wiring) -> list[RecipeStep]:
    return [*event_steps(wiring), subdialog_step(wiring)]


def subdialog_step(wiring: Wiring) -> RecipeStep:
    # `class` is a reserved word of ECMAScript.
    place = {{"class": "call_class"}.get(k, k): name for k, name in first_place(wiring).items()}
    return RecipeStep(
        "Before the caller joins the queue, call Holdcast as a subdialog. It speaks the wait. "
        "If the caller takes a callback, a second one speaks the promise. Storing the number and "
        "dialling are then yours: poll `POST /callbacks/claim`.",
        fill(Path(__file__).with_name("subdialog.vxml"), wiring=wiring, place=place),
    )
