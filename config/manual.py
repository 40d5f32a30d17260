"""The manual inside the admin: the pages of docs/, which are installed with Holdcast."""

import re
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from django.contrib import admin
from django.http import FileResponse, Http404, HttpRequest, HttpResponseBase
from django.shortcuts import render
from django.urls import path
from markdown_it import MarkdownIt
from markdown_it.token import Token

from config import paths

_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")
_READERS = {
    "": "Everyone",
    "supervisor": "For supervisors",
    "integrator": "For whoever connects the phone system",
    "analyst": "For analysts",
    "operator": "For whoever runs the server",
    "contributor": "For contributors",
}
_FIRST_PAGES = ("start", "api", "deployment", "working")


class ManualPage(NamedTuple):
    name: str  # its path under docs/
    title: str
    html: str


@cache
def files() -> dict[str, Path]:
    """Only these are served, so no address can lead elsewhere."""
    found = (file for file in paths.DOCS.rglob("*") if file.is_file())
    return {file.relative_to(paths.DOCS).as_posix(): file for file in found}


@cache
def page(name: str) -> ManualPage:
    blocks = _MARKDOWN.parse(files()[name].read_text(encoding="utf-8"))
    titles = _anchor_headings(blocks)
    for block in blocks:
        _unlink_what_is_not_installed(block.children or [], files()[name].parent)
    html = _MARKDOWN.renderer.render(blocks, _MARKDOWN.options, {})
    html = html.replace("<table>", '<div class="hc-scroll" tabindex="0"><table>')
    html = html.replace("<pre>", '<pre tabindex="0">')
    return ManualPage(
        name, titles[0] if titles else name, html.replace("</table>", "</table></div>")
    )


def manual_view(request: HttpRequest, name: str = "") -> HttpResponseBase:
    if name and name not in files():
        raise Http404("The manual has no such page.")
    if name and not name.endswith(".md"):
        kind = None if name.endswith(".png") else "text/plain; charset=utf-8"
        return FileResponse(files()[name].open("rb"), content_type=kind)
    shown = {"page": page(name)} if name else {"contents": _contents()}
    context = admin.site.each_context(request) | {"title": "Manual", **shown}
    return render(request, "admin/holdcast/manual.html", context)


def _contents() -> dict[str, list[ManualPage]]:
    pages = [page(name) for name in files() if name.endswith(".md")]
    pages.sort(key=lambda each: (Path(each.name).stem not in _FIRST_PAGES, each.title))
    return {
        heading: [each for each in pages if each.name.rpartition("/")[0] == folder]
        for folder, heading in _READERS.items()
    }


def _anchor_headings(blocks: list[Token]) -> list[str]:
    """Gives each the id that GitHub would, and returns their texts."""
    titles, seen = [], Counter[str]()
    for place, block in enumerate(blocks):
        if block.type == "heading_open":
            titles.append("".join(span.content for span in blocks[place + 1].children or []))
            slug = re.sub(r"[^\w -]", "", titles[-1].lower()).replace(" ", "-")
            block.attrSet("id", f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return titles


def _unlink_what_is_not_installed(spans: list[Token], folder: Path) -> None:
    """A link to the source or the README keeps its text."""
    for span in spans:
        address = urlsplit(str(span.attrs.get("href", "")))
        is_file = address.path and not address.scheme
        if is_file and (folder / address.path).resolve() not in files().values():
            del span.attrs["href"]


urlpatterns = [
    path("manual/", admin.site.admin_view(manual_view), name="manual"),
    path("manual/<path:name>", admin.site.admin_view(manual_view), name="manual"),
]
