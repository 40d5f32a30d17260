import pytest

from simulations.studies.design import Design
from simulations.studies.findings import findings


def said(*rows):
    return findings(Design("", [], []), [row | {"complete": True} for row in rows])


@pytest.mark.parametrize(
    ("errors", "span"),
    [
        ([15.31], "15.3% (class A)"),
        ([15.31, 15.28], "15.3% in every case"),
        ([15.36, 15.28], "between 15.3% (class B) and 15.4% (class A)"),
    ],
)
def test_a_range_whose_ends_look_the_same_is_one_figure(errors, span):
    rows = [
        {"class": name, "measure": "capacity_error", "value": error}
        for name, error in zip("AB", errors, strict=False)
    ]
    assert said(*rows) == [f"The rate of answers misses the agents' capacity by {span}."]


def test_a_change_too_small_to_show_is_no_change():
    values = {"mean_wait": (3.04, 12.0), "unanswered": (0.01, 0.04)}
    rows = [
        {"case": case, "class": "A", "measure": measure, "value": value}
        for measure, pair in values.items()
        for case, value in zip(("simulated", "what-if"), pair, strict=True)
    ]
    assert said(*rows) == [
        "In the what-if, class A's mean wait goes from 3.0 s to 12.0 s, and its share of callers "
        "not answered stays at 0.0%."
    ]


def compared(**pairs):
    return [
        {"case": case, "class": "A", "measure": measure, "value": value}
        for measure, values in pairs.items()
        for case, value in zip(("history", "simulated", "what-if"), values, strict=False)
    ]


def test_a_model_that_misses_history_says_so_before_its_what_if():
    rows = compared(service_level=(47, 37, 50), mean_wait=(60, 61, 40), unanswered=(12, 6, 4))
    assert said(*rows)[0] == (
        "The model misses your centre: class A's service level is 37% in the model and 47% in "
        "history; class A's share not answered is 6% in the model and 12% in history. "
        "Take the what-if as a direction, not a forecast."
    )


def test_a_model_close_to_history_gets_no_warning():
    assert said(*compared(service_level=(47, 45), mean_wait=(4, 8), unanswered=(20, 23))) == []
