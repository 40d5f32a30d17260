from datetime import UTC, datetime

import pytest

from sites.store import refusals
from tests.announcements.health.phone_system import PhoneSystem


@pytest.fixture
def phones(api, time_machine):
    time_machine.move_to(datetime(2026, 3, 2, 9, tzinfo=UTC), tick=False)
    refusals.forget()
    return lambda **wiring: PhoneSystem(api, time_machine, **wiring)
