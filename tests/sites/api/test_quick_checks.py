import pytest
from hypothesis import given
from hypothesis import strategies as st
from rest_framework.exceptions import ValidationError

from announcements.api.announcements import QuestionSerializer
from sites.api.events import AgentBatchSerializer, BatchSerializer
from sites.api.views import validate

VALUES = st.sampled_from(
    [
        *(None, True, "true", 7, 1.5, [], ["a", " b "], {}, "", " ", " a ", "é", "a\0", "\ud800"),
        *("a\nb", "x" * 50, "x" * 51, "x" * 999, "fr-CA", "queued", "2025-03-01T09:30:00Z"),
    ]
)
SOUND = {"call_id": "a", "type": "queued", "agent": "b", "state": "ready"}
NAMES = st.sampled_from([*SOUND, "class", "at", "queues", "enqueue", "language", "unknown"])


def outcome(check, data):
    try:
        return check(data)
    except ValidationError as error:
        return error.detail


@pytest.mark.parametrize("kind", [QuestionSerializer, BatchSerializer, AgentBatchSerializer])
@given(st.dictionaries(NAMES, VALUES, max_size=2), NAMES)
def test_the_quick_checks_give_what_the_serializer_gives(kind, changed, missing):
    item = {name: value for name, value in (SOUND | changed).items() if name != missing}
    data = item if kind is QuestionSerializer else {"events": [SOUND, item]}
    assert outcome(lambda data: validate(kind, data), data) == outcome(kind().run_validation, data)
