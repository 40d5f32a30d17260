"""What logging in costs an IVR's request: the middleware as it is, against that without allauth.

Both wrap a view that does nothing, so the figures are the middleware's own CPU time.
"""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import django

_ROUNDS, _REQUESTS = 15, 2000


def _chain(names: Sequence[str]) -> Callable[[Any], Any]:
    from django.core.handlers.exception import convert_exception_to_response
    from django.http import HttpResponse
    from django.utils.module_loading import import_string

    handler: Any = lambda request: HttpResponse()  # noqa: E731
    for name in reversed(names):
        handler = convert_exception_to_response(import_string(name)(handler))
    return handler


def _microseconds(handler: Callable[[Any], Any]) -> float:
    from django.test import RequestFactory

    factory = RequestFactory(SERVER_NAME="localhost")
    requests = [factory.post("/api/v1/sites/main/announcements") for _ in range(_REQUESTS)]
    started = time.process_time()
    for request in requests:
        assert handler(request).status_code == 200
    return (time.process_time() - started) / _REQUESTS * 1e6


def main() -> None:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
    django.setup()
    from django.conf import settings

    stock = {
        "config.middleware.PageMessageMiddleware": (
            "django.contrib.messages.middleware.MessageMiddleware"
        )
    }
    plain = [stock.get(name, name) for name in settings.MIDDLEWARE if "allauth" not in name]
    chains = _chain(settings.MIDDLEWARE), _chain(plain)
    rounds = [[_microseconds(chain) for chain in chains] for _ in range(_ROUNDS)]
    present, without = map(min, zip(*rounds, strict=True))
    print(f"As it is: {present:.0f} µs. Django's, without allauth: {without:.0f} µs.")
    print(f"Ratio: {present / without:.2f}")


if __name__ == "__main__":
    main()
