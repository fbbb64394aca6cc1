"""Votes that differ, which a script that answers from the request alone cannot cast."""

import json
from types import SimpleNamespace

import pytest

from skilltrial.api import Transcript
from skilltrial_assertion_llm.statement import Statement


def grade(votes, *ballots):
    replies, remarks = iter(ballots), []

    def ask(prompt):
        passed = next(replies)
        verdict = {"id": 1, "passed": passed, "evidence": f"it is {passed}"}
        if passed == "unverified":
            verdict |= {"passed": False, "unverified": True}
        return json.dumps({"verdicts": [verdict], "feedback": [{"id": 1, "reason": str(passed)}]})

    context = SimpleNamespace(
        transcript=Transcript(),
        expected_output=None,
        answer="",
        changes=(),
        diff="",
        reports_tool_calls=True,
        judge_votes=votes,
        judge=lambda files: SimpleNamespace(folder="/material", ask=ask),
        remark=remarks.append,
    )
    verdict = Statement(text="It works").check(context)
    assert list(replies) == []
    return verdict, remarks


@pytest.mark.parametrize(
    ("votes", "ballots", "passed", "split"),
    [
        (3, [False, True, True], True, "2 of 3"),
        (3, [True, False, False], False, "2 of 3"),
        (2, [True, False, False], False, "2 of 3"),
        (2, [True, True], True, None),
    ],
)
def test_the_majority_decides_and_one_more_vote_breaks_a_tie(votes, ballots, passed, split):
    verdict, remarks = grade(votes, *ballots)
    assert (verdict.passed, verdict.evidence) == (passed, f"it is {passed}")
    assert verdict.note == (split and f"the judge's votes were split, {split}")
    assert [remark.assertion for remark in remarks] == ["It works"]


@pytest.mark.parametrize(
    ("ballots", "final"),
    [
        (["unverified"], True),
        ([False], False),
        ([False, "unverified", True], True),
        ([False, "unverified", False], False),
    ],
)
def test_a_statement_that_the_judge_only_doubts_cannot_pass_by_negation(ballots, final):
    verdict, _ = grade(len(ballots), *ballots)
    assert (verdict.passed, verdict.final) == (False, final)
