from collections.abc import Iterable

from rest_framework.exceptions import NotAcceptable
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.parsers import BaseParser
from rest_framework.renderers import BaseRenderer
from rest_framework.request import Request


class LenientNegotiation(DefaultContentNegotiation):
    """Phone systems send odd Accept headers. The route's first format is better than a 406."""

    def select_parser(self, request: Request, parsers: Iterable[BaseParser]) -> BaseParser | None:
        parsers = list(parsers)
        if parsers and request.content_type == parsers[0].media_type:
            return parsers[0]
        return super().select_parser(request, parsers)

    def select_renderer(
        self, request: Request, renderers: Iterable[BaseRenderer], format_suffix: str | None = None
    ) -> tuple[BaseRenderer, str]:
        renderers = list(renderers)
        takes_first = request.META.get("HTTP_ACCEPT", "*/*") in ("*/*", renderers[0].media_type)
        if takes_first and not (format_suffix or request.META.get("QUERY_STRING")):
            return renderers[0], renderers[0].media_type  # the usual case, without the parsing
        try:
            return super().select_renderer(request, renderers, format_suffix)
        except NotAcceptable:
            wanted = format_suffix or request.query_params.get("format")
            chosen = next((each for each in renderers if each.format == wanted), renderers[0])
            return chosen, chosen.media_type
