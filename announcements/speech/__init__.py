"""Seconds in, words out."""

from announcements.speech.speak import Speech, Told, speak
from announcements.speech.wording import Wording

__all__ = ["Speech", "Told", "Wording", "speak"]
