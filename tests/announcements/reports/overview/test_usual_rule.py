import numpy as np
import pytest

from announcements.reports.overview.incumbent import usual_rule_rows
from announcements.reports.rendering.findings import against_usual_rule
from tests.announcements.measures.conftest import MONDAY, told

# Of each five callers, four wait 40 s and one 100 s.
WAITS = np.where(np.arange(100) % 5, 40.0, 100.0)


def compared(ours, usual, count=100):
    seen = told(ours, MONDAY + 60.0 * np.arange(count), WAITS[:count])
    return against_usual_rule(usual_rule_rows(seen, np.full(count, float(usual)), 0.8))


def test_the_gain_is_in_callers_and_in_seconds():
    # Ours: (4 × 10 + 4 × 50) / 5 = 48. The rule: 4 × (4 × 20 + 80) / 5 = 128.
    passage = compared(50, 20)
    assert str(passage.statements[0]) == (
        "Holdcast would have told callers better. 20 callers in 100 would have waited longer than "
        "told, against 100 with the usual rule: 80 fewer. The mean error would have been 48 s "
        "against 128 s: 80 s less."
    )
    assert "10 s of the first and 8 s of the second; the rule has 32 s and 0 s" in passage.notes[0]
    assert "an error of 48 s" in passage.notes[1]


@pytest.mark.parametrize(
    ("ours", "count", "said"),
    [
        (300, 100, "told callers worse. 0 callers in 100"),
        (20, 100, "80 more. The mean error would have been 128 s against 48 s: 80 s more."),
        (50, 100, "about as well"),
        (50, 10, "Too few to judge"),
    ],
)
def test_it_is_said_when_holdcast_is_no_better(ours, count, said):
    assert said in str(compared(ours, 50, count).statements[0])


def test_errors_that_read_the_same_are_not_called_better():
    seen = told(10.1, MONDAY + 60.0 * np.arange(100), np.full(100, 7.5))
    said = str(against_usual_rule(usual_rule_rows(seen, np.full(100, 10.9), 0.8)).statements[0])
    assert "about as well" in said
    assert "3 s against 3 s: the same" in said
