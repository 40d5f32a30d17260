"""Takes the two busiest routes straight to their views.

They use no session, cookie, message or static file, and each middleware costs a caller time.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from django.http import HttpRequest, HttpResponse
from django.urls import ResolverMatch, resolve

_BUSIEST = re.compile(r"/api/v1/sites/[\w-]{1,50}/(?:announcements|events)")

View = Callable[[HttpRequest], HttpResponse]


def shortcut(get_response: View) -> View:
    def middleware(request: HttpRequest) -> HttpResponse:
        if not _BUSIEST.fullmatch(request.path_info):
            return get_response(request)
        request.get_host()  # refuses a host that is not allowed
        match = request.resolver_match = _resolve(request.path_info)
        response = match.func(request, **match.kwargs)
        if hasattr(response, "render"):
            response.render()
        response.headers["Content-Length"] = len(response.content)
        return response

    return middleware


@lru_cache(maxsize=4096)
def _resolve(path: str) -> ResolverMatch:
    return resolve(path)
