import csv
import errno
import json
from unittest.mock import patch

import pytest
from django.core.management import CommandError, call_command

from simulations.scenario import Scenario
from simulations.simulator import simulate
from sites.feeds.history.reader import ReadOptions, read_history
from sites.records.events import ATTEMPT_TYPES, EVENT_TYPES


def test_study_writes_a_report_and_a_row_per_cell(tmp_path, tiny_table):
    call_command("study", "table2", out=tmp_path / "new", seed=2)
    rows = list(csv.DictReader((tmp_path / "new/results.csv").read_text().splitlines()))
    assert [row["class"] for row in rows] == list("ABC")
    assert all(float(row["low"]) < float(row["value"]) < float(row["high"]) for row in rows)
    assert "from seed 2" in (tmp_path / "new/report.html").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_simulate_writes_calls_that_the_backtest_s_reader_takes(tmp_path, encoding):
    scenario = {"classes": ["é"], "rates_per_minute": [1], "agents": 1, "mean_patience_seconds": 60}
    (tmp_path / "s.json").write_text(json.dumps(scenario, ensure_ascii=False), encoding)
    call_command("simulate", tmp_path / "s.json", out=tmp_path / "calls.csv")
    history = read_history([tmp_path / "calls.csv"], ReadOptions())
    assert history.calls.classes == ("é",)
    assert len(history.calls) == pytest.approx(1440, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["custom", "--scenario", "missing.json"], "Cannot use missing.json"),
        (["custom", "--scenario", __file__], "not JSON"),
        (["fitted"], "needs --history"),
        (["table1", "--history", __file__], "for fitted only"),
    ],
)
def test_a_bad_command_is_refused_and_writes_nothing(tmp_path, arguments, cause):
    with pytest.raises(CommandError, match=cause):
        call_command("study", *arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


CENTRE = {
    "classes": ["A", "B", "A"],
    "queues": ["sales", "sales", "support"],
    "rates_per_minute": [0.5, 0.5, 1],
    "groups": [{"agents": [1, 2], "skills": {"sales": 1, "support": 2}}, {"agents": 1}],
    "mean_patience_seconds": 200,
    "timeout_seconds": [None, None, 90],
    "callback_probability": 0.2,
    "days": 0.25,
}


def test_simulate_writes_all_that_a_centre_reports(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(CENTRE))
    files = {"out": tmp_path / "calls.csv", "agent_events": tmp_path / "agents.jsonl"}
    call_command("simulate", tmp_path / "s.json", "--start=1999-01-01", **files)
    true = simulate(Scenario.from_dict(CENTRE), 1, start=915148800)
    read = read_history([files["out"]], ReadOptions(all_queues=True)).calls
    assert {event.type for event in true.events()} == set(EVENT_TYPES) - set(ATTEMPT_TYPES)
    assert [e._replace(at=0) for e in read.events()] == [e._replace(at=0) for e in true.events()]
    times = [event.at for event in true.events()]
    assert [event.at for event in read.events()] == pytest.approx(times, abs=1e-5, rel=0)
    first = {"agent": "agent-1-1", "state": "ready", "at": "1999-01-01T00:00:00.000000Z"}
    events = json.loads(files["agent_events"].read_text())["events"]
    assert (events[0], len(events)) == (
        first | {"queues": ["sales", "support"]},
        len(true.agent_events),
    )


def test_a_full_disk_names_the_output(tmp_path):
    (path := tmp_path / "s.json").write_text('{"rates_per_minute": [1, 1, 1], "agents": 5}')
    full = OSError(errno.ENOSPC, "No space left on device")
    with (
        patch("simulations.management.commands.simulate.write_calls", side_effect=full),
        pytest.raises(CommandError, match=r"Cannot use .*calls\.csv: No space left"),
    ):
        call_command("simulate", str(path), "--out", str(tmp_path / "calls.csv"))
