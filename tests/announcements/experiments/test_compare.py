import io
import json
from datetime import datetime, timedelta

import pytest
from django.core.management import CommandError, call_command

START = datetime.fromisoformat("2025-03-17 08:00")
ARMS = ["silent", "=told <b>"]


def blocks():
    for block in range(16):
        start = START + timedelta(minutes=30 * block)
        yield start, start + timedelta(minutes=30), ARMS[block % 4 in (1, 2)], block // 2


def schedule(layout="{0},{1},{2},{3}"):
    return ["start,end,arm,group", *(layout.format(*block) for block in blocks())]


@pytest.fixture
def compare(tmp_path):
    """Of a block's two callers who count, one waits 60 s if silent and 30 s if told."""
    rows = ["call_id,queued_at,answered_at,ended_at"]
    for start, _, arm, group in blocks():
        for minute, wait in [(5, 900), (15, 60 if arm == "silent" else 30), (25, 10 + group)]:
            at = start + timedelta(minutes=minute)
            rows.append(f"{len(rows)},{at},{at + timedelta(seconds=wait)},")
    (tmp_path / "calls.csv").write_text("\n".join(rows))

    def run(lines, *options, control="Silent", encoding="utf-8"):
        (path := tmp_path / "schedule.csv").write_text("\n".join(lines), encoding)
        words = [f"--schedule={path}", f"--control={control}", f"--out={tmp_path / 'out'}"]
        call_command("compare", tmp_path / "calls.csv", *words, *options, stdout=io.StringIO())
        return json.loads((tmp_path / "out" / "effects.json").read_text())

    return run


def test_it_writes_the_effects_and_keeps_names_as_text(compare, tmp_path):
    result = compare(schedule())
    effects = {row["measure"]: row for row in result["effects"]}
    hold = {key: pytest.approx(-15) for key in ("effect", "low", "high")}
    assert effects["hold_seconds"] == {"arm": ARMS[1], "measure": "hold_seconds"} | hold
    assert effects["abandoned_share"]["effect"] == effects["service_level"]["effect"] == 0
    assert result["winner"] == ARMS[1]
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text()
    assert "\n=" not in (tmp_path / "out" / "effects.csv").read_text()


@pytest.mark.parametrize(
    ("lines", "encoding"),
    [
        (["Plan for March", "", *schedule(), ",,,", "Total 16"], "utf-8-sig"),
        (
            ["Start;End;Arm;Group", *schedule("{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M};{2};{3}")[1:]],
            "utf-16",
        ),
        (
            ["group,arm,start,end", *schedule("g{3}, {2} ,{0:%m/%d/%Y %I:%M %p},{1}")[:0:-1]],
            "cp1252",
        ),
    ],
)
def test_a_schedule_reads_as_people_save_it(compare, lines, encoding):
    assert compare(lines, encoding=encoding)["effects"] == compare(schedule())["effects"]


def changed(line, old, new):
    lines = schedule()
    lines[line - 1] = lines[line - 1].replace(old, new, 1)
    return lines


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (changed(3, "08:30", "08:20"), "the blocks on lines 2 and 3 overlap"),
        (changed(3, "08:30", "08:40"), "group '0' has a gap between the blocks on lines 2 and 3"),
        (schedule()[:-1], "group '7' has a gap: from line 16, it lacks a block for silent"),
        (changed(2, "08:30", "07:30"), "line 2 does not end after its start"),
        (changed(4, "09:00:00", "nine"), "line 4: '2025-03-17 nine' is no date and time"),
        (changed(2, "silent", ""), "line 2: the arm is empty"),
        (schedule("{0},{1},silent,{3}"), "it needs 2 to 10 arms, and has silent"),
        (changed(5, "silent", "slient"), "most groups lack the arm 'slient' of line 5"),
        (schedule()[:1], "it has no blocks"),
        (["start,end,arm", "1,2,3"], "needs a header row with the columns start, end, arm, group"),
        ([line.replace("-03-", "-04-") for line in schedule()], "No calls fall within"),
    ],
)
def test_a_bad_schedule_is_refused_with_its_cause(compare, lines, cause, tmp_path):
    with pytest.raises(CommandError, match=cause):
        compare(lines)
    assert not (tmp_path / "out").exists()


def test_an_unknown_control_is_refused(compare):
    with pytest.raises(CommandError, match="'quiet' is no arm of the schedule, which has silent"):
        compare(schedule(), control="quiet")


def test_the_phone_systems_own_figure_is_the_time_told(compare, tmp_path):
    """Of each arm's 16 callers, all but the 8 who wait 60 s are answered within 45 s."""
    head, *rows = (path := tmp_path / "calls.csv").read_text().splitlines()
    path.write_text("\n".join([f"{head},incumbent_seconds", *(f"{row},45" for row in rows)]))
    result = compare(schedule())
    coverage = {row["arm"]: row["value"] for row in result["arms"] if row["measure"] == "coverage"}
    assert coverage == {"silent": 0.5, ARMS[1]: 1}
    assert {row["clock"] for row in result["hang_up_rates"]} == {"held", "told"}
