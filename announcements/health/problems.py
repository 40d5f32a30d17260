"""What a check needs to word a problem. No Django."""

import re

from announcements.measures.feed_problems import TITLES, Code, Problem
from sites.figures import instant

__all__ = ["TITLES", "Code", "Problem", "instant", "quoted"]

# All but words and plain marks, and the dots and slashes that would make a link.
_UNSAFE = re.compile(r"[^\w “”\"'.,:;/\[\]-]|(?<=\w)\.(?=\w\w)|/(?=/)")
_LONGEST_QUOTE = 200


def quoted(text: str) -> str:
    """Text that a sender may have chosen, marked as such. It can form no link or mention."""
    return f"«{_UNSAFE.sub(' ', text[:_LONGEST_QUOTE])}»"
