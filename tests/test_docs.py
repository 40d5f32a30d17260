"""The README and the docs point only at things that exist."""

import re
from collections import Counter
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from config.paths import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
CODE_FOLDERS = ["announcements", "benchmarks", "config", "simulations", "sites", "tests"]
FOLDERS = [*CODE_FOLDERS, ".ci", "bin", "deploy", "docs", "requirements", "templates"]
# `sites/main/…` is an address in the API, for the examples' site.
PATH = re.compile(rf"(?<![\w/.-])(?!sites/main/)(?:{'|'.join(map(re.escape, FOLDERS))})/[\w/.@*-]*")
BARE_FILE = re.compile(r"(?<![\w/.-])\w+\.py\b")


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text())


def spans(page):
    return [span for block in tokens(page) for span in block.children or [block]]


def anchors(page):
    """As GitHub makes them from headings."""
    blocks, seen = tokens(page), Counter()
    for place, block in enumerate(blocks):
        if block.type == "heading_open":
            title = "".join(span.content for span in blocks[place + 1].children)
            slug = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def links(page):
    """Each relative link or image: as written, its file and its anchor."""
    for span in spans(page):
        address = urlsplit(span.attrs.get("href") or span.attrs.get("src") or "")
        if not address.scheme and (address.path or address.fragment):
            target = (page.parent / unquote(address.path)).resolve() if address.path else page
            yield address.geturl(), target, unquote(address.fragment)


def broken_links(page):
    return [
        written
        for written, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


@cache
def python_files():
    found = [*ROOT.glob("*.py"), *(p for f in CODE_FOLDERS for p in (ROOT / f).rglob("*.py"))]
    return {path.name for path in found}


def missing_paths(page):
    text = "\n".join(span.content for span in spans(page))
    paths = [path.rstrip(".") for path in PATH.findall(text)]
    return [path for path in paths if not any(ROOT.glob(path))] + [
        name for name in BARE_FILE.findall(text) if name not in python_files()
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_anchors_and_paths_resolve(page):
    assert broken_links(page) + missing_paths(page) == []


def test_the_readme_lists_every_page():
    assert set(PAGES) - {target for _, target, _ in links(README)} == {README}


def test_each_kind_of_slip_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `α` rule, again\n```\n# Comment\n```")
    page = tmp_path / "page.md"
    page.write_text(
        "# Top\n[a](#top) [b](other.md#the-α-rule-again) [c](https://example.com/x#y)\n"
        "[d](#bottom) [e](other.md#comment) ![f](lost.png)\n\n"
        "| Table |\n| --- |\n| [g](lost.md) `sites/roles.py` `sites/lost.py` `lost.py` |\n\n"
        "```sh\nbin/holdcast test tests/lost -x\n```"
    )
    assert broken_links(page) == ["#bottom", "other.md#comment", "lost.png", "lost.md"]
    assert missing_paths(page) == ["sites/lost.py", "tests/lost", "lost.py"]
