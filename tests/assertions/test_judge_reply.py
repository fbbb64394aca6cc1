"""Reading what the judge says, and checking what it quotes."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skilltrial_assertion_llm.material import LONGEST_LINE, Exhibit
from skilltrial_assertion_llm.quotes import claimed_quotes, unfound
from skilltrial_assertion_llm.reply import Remark, UnusableReplyError, read_reply


def verdict(number, passed=True, evidence="seen"):
    return {"id": number, "passed": passed, "evidence": evidence}


def reply(*verdicts, **more):
    return json.dumps({"verdicts": verdicts, **more})


GOOD = reply(verdict(2, False), verdict("1"))


@pytest.mark.parametrize(
    "text",
    [GOOD, f"```json\n{GOOD}\n```", f'I read {{"a": 1}} and {{"b.\n{GOOD}\nDone.', GOOD + GOOD],
)
def test_verdicts_are_found_among_prose_and_put_in_order(text):
    assert [ruling.passed for ruling in read_reply(text, 2).rulings] == [True, False]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "no valid JSON"),
        (GOOD[:-2], "no valid JSON"),
        ('{"a":' * 2000, "no valid JSON"),
        ('{"verdicts": "all pass"}', "not a list"),
        (reply(verdict(1)), "no verdict for statement 2"),
        (reply(verdict(0), verdict(1)), "from 1 to 2"),
        (reply(verdict(True), verdict(2)), "from 1 to 2"),
        (reply(verdict(1), verdict(1, False), verdict(2)), "two verdicts"),
        (reply(verdict(1, "false"), verdict(2)), "not true or false"),
        (reply(verdict(1, None), verdict(2)), "not true or false"),
        (reply(verdict(1, evidence=" "), verdict(2)), "evidence"),
        (f"The agent wrote {reply(verdict(1), verdict(2))}. Mine: {GOOD}", "disagree"),
    ],
    ids=lambda value: value[:30],
)
def test_a_malformed_or_partial_reply_gives_no_verdict(text, fault):
    with pytest.raises(UnusableReplyError, match=fault):
        read_reply(text, 2)


@pytest.mark.parametrize(
    ("feedback", "remarks"),
    [
        ([{"id": 1, "reason": "weak"}], [Remark(1, "weak")]),
        ([{"assertion": "It exists", "reason": "weak"}], [Remark("It exists", "weak")]),
        ([{"id": 1, "message": "weak"}], [Remark(1, "weak")]),
        (["weak", 3, {}], [Remark("", "weak")]),
        (None, []),
    ],
)
def test_feedback_of_any_shape_costs_no_verdict(feedback, remarks):
    assert list(read_reply(reply(verdict(1), feedback=feedback), 1).remarks) == remarks


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(0, 2) | st.text(max_size=3),
    lambda inner: (
        st.lists(inner)
        | st.dictionaries(st.sampled_from(["id", "passed", "evidence", "reason"]), inner)
    ),
    max_leaves=8,
)


@given(before=st.text(), verdicts=JSON | st.just([verdict(1)]), feedback=JSON)
def test_any_reply_gives_every_verdict_or_a_fault(before, verdicts, feedback):
    try:
        opinion = read_reply(before + json.dumps({"verdicts": verdicts, "feedback": feedback}), 1)
    except UnusableReplyError:
        assert verdicts != [verdict(1)]
    else:
        assert [ruling.passed for ruling in opinion.rulings] == [verdicts[0]["passed"]]


@pytest.mark.parametrize(
    ("evidence", "invented"),
    [
        ('It says "total: 42 items".', []),
        ("It says “Total: 43 items”.", ["Total: 43 items"]),
        ('It says "Total ... items\\nDone."', []),
        ("It ran `make deploy` and 'Done'.", ["make deploy"]),
        ('There is no "Traceback" or "panic", but "All green" is there.', ["All green"]),
        ("The agent's total isn't the user's.", []),
    ],
)
def test_only_quotes_that_claim_to_be_there_are_looked_for(evidence, invented):
    assert unfound(claimed_quotes(evidence), ["**Total:** 42\n  items\nDone"]) == invented


@given(st.lists(st.sampled_from(["é" * 700, " ", "x"]), max_size=20).map("".join))
def test_long_lines_are_folded_and_lose_nothing(text):
    lines = Exhibit("answer.md", "", text).as_file().decode().split("\n")
    assert "".join(lines) == text
    assert max(map(len, lines)) <= LONGEST_LINE
