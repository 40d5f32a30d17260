"""Words as plain text and as SSML, side by side. Whatever goes in stays text."""

import re
from functools import lru_cache
from html import escape
from typing import NamedTuple

XML_LANG = "{http://www.w3.org/XML/1998/namespace}lang"
PLACEHOLDER = re.compile(r"\{(\w+)\}")
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Words(NamedTuple):
    text: str
    ssml: str


def printable(text: str) -> str:
    """With a space for each line break, and for each character that XML cannot carry."""
    return _NOT_IN_XML.sub(" ", text)


@lru_cache(maxsize=1024)
def plain(text: str) -> Words:
    text = printable(text)
    return Words(text, escape(text, quote=False))


def spoken_as(text: str, alias: str | None) -> Words:
    """A speech engine says `alias`, if there is one, in place of `text`."""
    words = plain(text)
    return words._replace(ssml=f'<sub alias="{alias}">{words.ssml}</sub>') if alias else words


def fill(template: str, **values: Words) -> Words:
    """Put each value in place of its `{name}`. Nothing else in a template has a meaning."""
    text, ssml = plain(template)
    for name, value in values.items():
        text, ssml = (
            text.replace(f"{{{name}}}", value.text),
            ssml.replace(f"{{{name}}}", value.ssml),
        )
    return Words(text, ssml)


def paragraph(sentences: list[Words], language_tag: str) -> Words:
    body = " ".join(f"<s>{sentence.ssml}</s>" for sentence in sentences)
    return Words(
        " ".join(sentence.text for sentence in sentences),
        f'<speak xml:lang="{language_tag}">{body}</speak>',
    )
