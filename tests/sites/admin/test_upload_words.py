import ast
import re

import pytest

from config.paths import ROOT
from sites.admin.upload_form import in_form_words

READERS = ("calls_file", "history", "files", "three_cx", "amazon_connect")


def sentences(node):
    """Each string in the source, with a word in place of whatever it interpolates."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "x" for part in node.values)
    elif isinstance(node, ast.Constant):
        yield str(node.value)
    elif not (isinstance(node, ast.FunctionDef) and node.name == "add_read_arguments"):
        for child in ast.iter_child_nodes(node):
            yield from sentences(child)


def test_no_message_of_the_reader_keeps_a_flag():
    paths = [path for name in READERS for path in (ROOT / "sites/feeds" / name).rglob("*.py")]
    found = [
        text.replace("--column x.", "--column x=HEADER.")
        for path in (*paths, ROOT / "sites/store/imports.py")
        for text in sentences(ast.parse(path.read_text()))
        # An upload has no classes to misspell: they are the site's.
        if re.search("--[a-z].* ", text + " " * (" " in text)) and not text.startswith("--classes")
    ]
    assert len(found) > 30
    shown = map(in_form_words, found)
    assert [text for text in shown if re.search("--[a-z]|HEADER|VALUE|NAME", text)] == []


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "Read queued_at from 'queued_at', wait from 'a --sheet b'; --column changes that.",
            "Read “Joined the queue at” from 'queued_at', wait from 'a --sheet b'; “Columns” "
            "changes that.",
        ),
        (
            "Say which unit it has with --duration-unit.",
            "Say which unit it has with “Duration unit”.",
        ),
    ],
)
def test_our_terms_become_the_page_s_and_the_file_s_words_stay(message, shown):
    assert in_form_words(message) == shown
