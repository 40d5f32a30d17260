import numpy as np
import pytest
from announcements.evaluation.patience import Callers, Patience


def test_released_callers_give_the_same_weights():
    waits, answered = np.array([1.0, 10, 30, 40, 50]), np.array([True, False, True, False, True])
    callers, told = (
        Callers(waits, answered, Patience(waits, answered), 2),
        np.array([0.0, 20, 35, 35, 45]),
    )
    assert callers.costs(told, 0.8) == pytest.approx([0, 5 * 4 / 3, 4 * 5 * 8 / 3])
    assert callers.hits_and_misses(told) == pytest.approx((4 / 3, 4 / 3 + 8 / 3))
    assert callers.each_hit_and_miss(told)[1] == pytest.approx([0, 0, 0, 4 / 3, 8 / 3])
    assert callers.late_seconds(told) == pytest.approx([0, -5, 5])
