"""What all of Twilio's webhooks share. A signature stands in for the key."""

from typing import Any

from django.conf import settings
from django.http import HttpResponse, QueryDict
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_view
from rest_framework import exceptions, serializers
from rest_framework.parsers import FormParser
from rest_framework.request import Request
from rest_framework.views import APIView

from announcements.integrations.twilio.signature import is_signed
from announcements.models.phones import TwilioAccount
from sites.api.views import feed_reported, validate
from sites.records.layout import Layout
from sites.store.cache import LiveSite
from sites.store.directory import ChoiceError

# The secret and the layout of each site, by its slug, as this process last saw them.
_last_seen: dict[str, tuple[str, Layout]] = {}


def documented(summary: str, request: Any, responses: Any, *parameters: OpenApiParameter) -> Any:
    """Puts a `SignedView` in the schema. It takes a signature, and no key."""
    signature = OpenApiParameter("X-Twilio-Signature", location="header", required=True)
    sent: dict[str, Any] = {"request": request, "parameters": [*parameters, signature], "auth": []}
    return extend_schema_view(post=extend_schema(summary=summary, responses=responses, **sent))


class SignedView(APIView):
    authentication_classes = permission_classes = throttle_classes = ()
    parser_classes = [FormParser]
    serves_phone_system = True
    signed = False

    @property
    def query(self) -> QueryDict:
        return self.request._request.GET

    @property
    def sent(self) -> QueryDict:
        return self.request._request.POST if self.request.method == "POST" else self.query

    def validated(self, serializer_class: Any) -> dict[str, Any]:
        """Twilio sends an empty field for what it does not know."""
        return validate(serializer_class, {name: text for name, text in self.sent.items() if text})

    def post(self, request: Request, site: str) -> HttpResponse:
        live = LiveSite.find(site).get(site)
        if live is None or not self._is_signed(live.cached(_secret)):
            # The same reply whether or not the site exists.
            raise exceptions.PermissionDenied(
                f"This request lacks the signature of the site's Twilio account for {self._url()}."
                " Behind a proxy, set HOLDCAST_PUBLIC_URL."
            )
        self.signed = True
        _last_seen[site] = live.cached(_secret), live.directory.layout
        response = self.reply(live)
        feed_reported.send(None, live=live)
        return response

    def reply(self, live: LiveSite) -> HttpResponse:
        raise NotImplementedError

    def last_layout(self) -> Layout | None:
        """Needs no database. None unless Twilio signed this request."""
        secret, layout = _last_seen.get(self.kwargs["site"], ("", None))
        return layout if self.signed or self._is_signed(secret) else None

    def _url(self) -> str:
        request = self.request._request
        query = request.META.get("QUERY_STRING", "")
        base = settings.PUBLIC_URL or f"{request.scheme}://{request.get_host()}"
        return base + request.path + f"?{query}" * bool(query)

    def _is_signed(self, secret: str) -> bool:
        request = self.request._request
        return bool(secret) and is_signed(
            self._url(),
            [(name, value) for name, values in request.POST.lists() for value in values],
            secret,
            request.headers.get("X-Twilio-Signature", ""),
            request.headers.get("X-Twilio-Webhooks-Signature-Settings", ""),
        )


def place(live: LiveSite, queue: str, class_name: str) -> tuple[str, str]:
    """A queue and a class, as the site spells them. The class defaults to the queue's lowest."""
    try:
        rank = live.resolve(queue, class_name, add=True)
    except ChoiceError as error:
        if class_name or error.field == "queue":
            raise serializers.ValidationError({error.field: str(error)}) from None
        (meant,) = live.directory.queues_meant(queue, "")
        rank = live.directory.layout.rank_of(meant.name, "")
    return live.directory.layout.queues[rank], live.directory.layout.classes[rank]


def _secret(live: LiveSite) -> str:
    accounts = TwilioAccount.objects.filter(site=live.site)
    return accounts.values_list("secret", flat=True).first() or ""
