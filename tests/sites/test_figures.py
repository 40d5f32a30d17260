import pytest

from sites.figures import listed


@pytest.mark.parametrize(
    ("names", "joint", "expected"),
    [
        ("", "and", ""),
        ("a", "and", "a"),
        ("abc", "", "a, b, c"),
        ("abc", "and", "a, b and c"),
        ("abcde", "", "a, b, c and 2 more"),
        ("abcde", "or", "a, b, c or 2 more"),
    ],
)
def test_a_list_names_the_first_few_and_counts_the_rest(names, joint, expected):
    assert listed(names, 3, joint) == expected
