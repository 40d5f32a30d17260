import gzip
import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites.feeds.amazon_connect import contacts as amazon_connect
from sites.feeds.files import json_objects
from sites.feeds.files.sources import open_sources
from sites.feeds.history.options import ReadOptions
from sites.feeds.history.reader import read_history
from sites.feeds.history.reading import Reading
from sites.records.events import Event, Outcome

NINE = datetime.fromisoformat("2026-03-02T09:00:00Z").timestamp()


def at(seconds):
    return f"2026-03-02T09:{seconds // 60:02}:{seconds % 60:02}Z"


def record(contact_id, queued=0, dequeued=30, answered=None, ended=None, queue="Sales", **more):
    return {
        "AWSContactTraceRecordFormatVersion": "2017-03-10",
        "Agent": None if answered is None else {"ConnectedToAgentTimestamp": at(answered)},
        "Attributes": {"note": "a } or a { in a value"},
        "Channel": "VOICE",
        "ContactId": contact_id,
        "DisconnectTimestamp": at(ended or dequeued),
        "InitiationMethod": "INBOUND",
        "LastUpdateTimestamp": at(900),
        "Queue": {"Name": queue, "EnqueueTimestamp": at(queued), "DequeueTimestamp": at(dequeued)},
    } | more


class Notebook(Reading):
    def __init__(self, **options):
        super().__init__(ReadOptions(**options))
        self.bad_rows = []

    def bad_row(self, name, line, cause):
        self.bad_rows.append((line, cause))


@pytest.fixture
def read(tmp_path):
    def read(*texts, reading=None):
        paths = [tmp_path / f"records-{number}" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        sources = [next(open_sources(path, ReadOptions())) for path in paths]
        assert all(amazon_connect.recognises(source.head) for source in sources)
        events = amazon_connect.read_events(sources, reading or Reading(ReadOptions()))
        return [(event.call_id, event.type, event.at - NINE) for event in events]

    return read


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


LAYOUTS = {
    "a line each": lambda records: lines(*records),
    "run together, as Firehose writes them": lambda records: "".join(map(json.dumps, records)),
    "an indented array": lambda records: json.dumps(records, indent=2),
    "lower-case names, as Athena writes them": lambda records: lines(
        *(
            json.loads(json.dumps(r), object_hook=lambda d: {k.lower(): v for k, v in d.items()})
            for r in records
        )
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_contact_records_become_visits(read, layout):
    records = [
        record("answered", answered=30, ended=300),
        record("hung up", queued=5, dequeued=65),
        record("called back", dequeued=40, DisconnectReason="CONTACT_FLOW_DISCONNECT"),
        record("voicemail", dequeued=50, ended=110),
    ]
    assert read(LAYOUTS[layout](records)) == [
        ("answered", "queued", 0),
        ("answered", "answered", 30),
        ("answered", "ended", 300),
        ("hung up", "queued", 5),
        ("hung up", "abandoned", 65),
        ("called back", "queued", 0),
        ("called back", "left", 40),
        ("voicemail", "queued", 0),
        ("voicemail", "left", 50),
    ]


def test_the_newest_copy_of_a_record_wins_in_either_order(read):
    old, new = lines(record("c")), lines(record("c", answered=30, LastUpdateTimestamp=at(901)))
    assert (
        read(old, new)
        == read(new, old)
        == [("c", "queued", 0), ("c", "answered", 30), ("c", "ended", 30)]
    )


def test_chats_outbound_calls_and_calls_that_never_queued_are_skipped_and_counted(read):
    reading = Notebook()
    others = [{"Channel": "CHAT"}, {"InitiationMethod": "OUTBOUND"}, {"Queue": None}]
    assert read(lines(*(record("c", **other) for other in others)), reading=reading) == []
    assert reading.notes == ["Skipped 3 contact records that are not queued voice calls."]


def test_a_torn_record_is_named_by_line_and_costs_no_other(read):
    reading = Notebook()
    text = lines(record("a")) + lines(record("torn"))[:150] + "\n" + lines(record("b"))
    assert {call_id for call_id, _, _ in read(text, reading=reading)} == {"a", "b"}
    assert reading.bad_rows == [(2, "this is not a whole contact record in JSON")]


def test_a_bad_time_is_named(read):
    reading = Notebook()
    read(lines(record("a", DisconnectTimestamp="soon"), record("b", queued=40)), reading=reading)
    assert reading.bad_rows == [
        (1, "DisconnectTimestamp is not a time in ISO 8601"),
        (2, "the contact left its queue before its EnqueueTimestamp"),
    ]


def test_records_are_read_whole_across_the_reader_s_buffer(read, monkeypatch):
    monkeypatch.setattr(json_objects, "MAX_OBJECT_CHARACTERS", 1000)
    assert len(read(json.dumps([record(str(n)) for n in range(100)], indent=2))) == 200


def test_a_calls_file_is_not_taken_for_contact_records():
    assert not amazon_connect.recognises('"ContactId":,queued_at\n')


JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["", "QUEUED", "c", at(5), "0001-01-01T00:00+23"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["enqueueTimestamp", "queueArn", "detail"]), inner)
    ),
    max_leaves=4,
)
NAMES = ["eventType", "contactId", "queueInfo", "agentInfo", "channel", "disconnectTimestamp"]


@given(st.dictionaries(st.sampled_from(NAMES), JSON))
def test_any_message_gives_events_or_a_clear_error(changes):
    message = {"eventType": "QUEUED", "contactId": "c", "queueInfo": {"enqueueTimestamp": at(0)}}
    try:
        events = amazon_connect.contact_events(message | changes, lambda queue: "A")
    except ValueError as error:
        events = []
        assert "ContactId" in str(error) or "Timestamp" in str(error)  # noqa: PT017
    assert all(isinstance(event, Event) and event.call_id for event in events)


def test_a_gzipped_firehose_file_is_history_like_any_other(tmp_path):
    path = tmp_path / "stream-1-2026-03-02.gz"
    records = [record("a", queue="VIP"), record("b", queued=10, answered=30, ended=99)]
    path.write_bytes(gzip.compress("".join(map(json.dumps, records)).encode()))
    options = ReadOptions(queues=("VIP", "Sales"), class_map={"VIP": "A", "Sales": "B"})
    calls = read_history([path], options).calls
    assert (calls.classes, calls.rank.tolist()) == (("A", "B"), [0, 1])
    assert calls.wait_seconds.tolist() == [30, 20]


def test_records_and_events_agree_on_the_agent_the_end_and_a_callback(tmp_path):
    arn = "arn:aws:connect:us-west-2:1:instance/i/agent/7c1"
    agent = {"ARN": arn, "Username": "kim", "ConnectedToAgentTimestamp": at(30)}
    records = [
        record("a", ended=99, Agent=agent, InitiationMethod="CALLBACK"),
        record(
            "b", ended=99, queue="Help", Agent=agent | {"AfterContactWorkStartTimestamp": at(60)}
        ),
    ]
    (path := tmp_path / "records").write_text(lines(*records))
    calls = read_history([path], ReadOptions(all_queues=True)).calls
    assert (calls.queues, calls.rank.tolist(), calls.agents) == (
        ("Help", "Sales"),
        [1, 0],
        ("7c1",),
    )
    assert (calls.ended_at - NINE).tolist() == [99, 60]
    assert calls.took_callback.tolist() == [True, False]
    message = {
        "eventType": "DISCONNECTED",
        "contactId": "a",
        "initiationMethod": "CALLBACK",
        "queueInfo": {"enqueueTimestamp": at(0)},
        "agentInfo": {"agentArn": arn, "connectedToAgentTimestamp": at(30)},
        "disconnectTimestamp": at(99),
    }
    live = amazon_connect.contact_events(message, lambda queue: "all")
    assert [event._replace(queue="Sales") for event in live] == list(calls[:1].events())


def test_a_moved_contact_has_left_and_an_agent_is_busy_through_the_wrap_up(tmp_path):
    wrap_up = {"AfterContactWorkStartTimestamp": at(99), "AfterContactWorkEndTimestamp": at(150)}
    link = {"PreviousContactId": "a", "InitiationMethod": "QUEUE_TRANSFER"}
    later = record("b", ended=99, Agent={"ConnectedToAgentTimestamp": at(80)} | wrap_up, **link)
    later["Queue"]["EnqueueTimestamp"] = at(60)
    (path := tmp_path / "records").write_text(lines(later, record("a", ended=60)))
    calls = read_history([path], ReadOptions(all_queues=True)).calls
    assert calls.outcome.tolist() == [Outcome.LEFT, Outcome.ANSWERED]
    assert calls.ended_at[1] - NINE == 150
