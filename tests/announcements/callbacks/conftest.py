import time
from datetime import UTC, datetime

import pytest

from announcements.models.wording import ClassWording
from tests.support.api_client import answered_calls, event, waiting_calls

START = datetime(2026, 3, 2, 9, tzinfo=UTC)


@pytest.fixture
def clock(time_machine):
    time_machine.move_to(START, tick=False)
    return time_machine


@pytest.fixture
def busy(site, api, erlang, clock):
    """29 wait, and three a minute are answered: Erlang gives 465 s at 0.1, and 744 s at 0.9."""
    api.send(answered_calls(30, every=19) + waiting_calls(29))
    ClassWording.objects.update(callback_after_seconds=300)


@pytest.fixture
def report(api):
    return lambda call_id, *kinds: api.send([event(call_id, kind, 0) for kind in kinds])


def pending(api, **query):
    response = api.get(f"{api.base}/callbacks", query)
    assert response.status_code == 200, response.content
    return response.json()["results"]


def claim(api, dialler, **more):
    response = api.post(f"{api.base}/callbacks/claim", {"dialler": dialler, **more})
    assert response.status_code == 200, response.content
    return response.json()


def seconds_until(text):
    return datetime.fromisoformat(text).timestamp() - time.time()
