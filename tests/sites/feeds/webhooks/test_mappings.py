import json
import tracemalloc

import jmespath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sites.feeds.webhooks.expressions import Evaluator, ExpressionError, compile_expression
from sites.feeds.webhooks.mappings import MappingError, read_mapping
from sites.feeds.webhooks.messages import MappedBody

RULE = '[[rule]]\nbecomes = "queued"\n'


def mapped(body, top="", **fields):
    lines = "".join(f"{name} = {json.dumps(text)}\n" for name, text in fields.items())
    mapping = read_mapping(f"call_id = \"'c'\"\n{top}\n{RULE}{lines}")
    return MappedBody(mapping, body, len(json.dumps(body)), 5000)


@pytest.mark.parametrize(
    "text",
    [
        "legs[?kind == 'agent' && n > `1`].id | [0]",
        "join('-', map(&to_string(n), sort_by(legs, &id)))",
        "{a: legs[].tags[] | [::-1], b: *.length(@), c: legs[0] == legs[1]}",
        "not_null(missing, !legs, max_by(legs, &n).id) || merge(legs[0], legs[1])",
    ],
)
def test_counting_the_steps_changes_no_result(text):
    legs = [
        {"id": "y", "kind": "acd", "n": 1, "tags": [1, 2]},
        {"id": "x", "kind": "agent", "n": 2},
    ]
    expected = jmespath.search(text, {"legs": legs})
    assert Evaluator(1000).value(compile_expression(text), {"legs": legs}) == expected


VALUES = st.recursive(
    st.sampled_from([None, True, False, 0, 0.0, 1, "", "x", [], ["x"]]),
    lambda inner: st.dictionaries(st.sampled_from("ab"), inner),
)
TEXTS = st.recursive(
    st.sampled_from(["a", "b", "a.b", "b.a.a", "a[0]", "@", "'x'", "''", "`0`", "`false`"])
    | st.sampled_from(["(a > `0`)", "(b.a <= `0.5`)"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [*(f"({{}}) {op} {{}}" for op in ("&&", "||", "|", "==", "!=")), "{{a: {}, b: {}}}"]
        ),
        inner,
        inner,
    ),
)


@given(TEXTS, st.lists(VALUES, min_size=5, max_size=5))
def test_the_shortcuts_give_what_the_library_gives(text, values):
    for data in values:
        try:
            expected = jmespath.search(text, data)
        except TypeError:  # it orders a text against a number
            with pytest.raises(ExpressionError):
                Evaluator(10**6).value(compile_expression(text), data)
        else:
            ours = Evaluator(10**6).value(compile_expression(text), data)
            assert json.dumps(ours) == json.dumps(expected)


def test_names_and_texts_of_a_mapping_stay_data():
    odd = "') or 1/0 or ('{data}\\"
    name, text = json.dumps(odd), f"`{json.dumps(odd)}`"
    expression = compile_expression(f"{{{name}: {name} == {text}, b: split({name}, {text})}}")
    assert Evaluator(1000).value(expression, {odd: odd}) == {odd: True, "b": ["", ""]}


@pytest.mark.parametrize("link", ["{{a: {}}}", "a && ({})", "({}) | a", "({}) == 'x'"])
def test_an_expression_may_be_nested_as_deeply_as_the_limit_allows(link):
    text = "a"
    for _ in range(28 if "{{" in link else 58):
        text = link.format(text)
    data = {"a": "x"}
    assert Evaluator(1000).value(compile_expression(text), data) == jmespath.search(text, data)


DOUBLED = "big" + " | [@, @]" * 40


@pytest.mark.parametrize(
    "text",
    [
        f"{DOUBLED} | to_string(@)",
        f"({DOUBLED}) == ({DOUBLED})",
        f"{DOUBLED} | contains(@, @)",
        f"{DOUBLED} | @{'[*]' * 15}",
        "big" + " | [@, @][]" * 25,
        "join(text, words)",
        "text" + " | join('', [@, @])" * 25,
        "text" + " | to_string([@, @])" * 25,
        "length(split(text, 'x'))" + " && length(split(text, 'x'))" * 30,
    ],
    ids=lambda text: text[-30:],
)
def test_no_expression_gets_far_with_any_body(text):
    body = {"big": list(range(2000)), "text": "x" * 50_000, "words": [""] * 5000}
    tracemalloc.start()
    try:
        with pytest.raises(MappingError, match="too many steps"):
            mapped(body, when=text)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_body_has_a_limit_on_its_messages():
    with pytest.raises(MappingError, match="at most 5,000"):
        mapped([{}] * 5001)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("call_id = a.b", "This is not TOML"),
        ("rule = 3", "There is no rule"),
        (f'callid = "a"\n{RULE}', "`callid` has no meaning here"),
        (RULE, "Rule 1 needs `call_id`"),
        ('[[rule]]\nbecomes = "ready"\nqueue = "a"', "`queue` has no meaning here"),
        ('[[rule]]\nbecomes = ["queued"]', "`becomes` must be one of queued, answered"),
        (f"{RULE}call_id = 3", "must be in quotes"),
        (f'{RULE}call_id = ""', "it is empty"),
        (f'{RULE}call_id = "a = b"', "not JMESPath from “= b” on"),
        (f'{RULE}call_id = "upper(a)"', "no function upper"),
        (f'{RULE}call_id = "a[?length(a, b)]"', "takes 1 argument"),
        (f'{RULE}call_id = "a[::0]"', "step 0"),
        (f'{RULE}call_id = "{"(" * 5000}a"', "nested too deeply"),
        (f'{RULE}call_id = "{"!" * 100}a"', "nested too deeply"),
        (f'timezone = "Mars"\n{RULE}', "`timezone` must be"),
        ('call_id = "a"\n' + RULE * 51, "at most 50 rules"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(MappingError, match=cause):
        read_mapping(text)


@pytest.mark.parametrize(
    "sent",
    [
        1741000000.5,
        "1741000000500",
        1741000000500000,
        1741000000500000000,
        "2025-03-03T11:06:40.5Z",
        "2025-03-03 12:06:40.500",
    ],
)
def test_a_time_may_come_in_any_usual_form(sent):
    (match,) = mapped({"t": sent}, 'timezone = "Europe/Paris"', at="t").matches
    assert match.fields["at"] == pytest.approx(1741000000.5, abs=1e-3)


@pytest.mark.parametrize("sent", ["2025-03-03 12:06:40", 45, 10**39, 10**400, True, [1], "soon"])
def test_a_time_that_could_be_wrong_is_refused(sent):
    with pytest.raises(MappingError, match="`at`"):
        mapped({"t": sent}, at="t")


def test_messages_are_found_where_the_mapping_says():
    body = {"batch": [{"n": 0}, {"n": "x"}, {}]}
    read = mapped(body, 'messages = "batch"', when="abs(n)")
    assert (read.count, [match.message for match in read.matches]) == (3, [0])
