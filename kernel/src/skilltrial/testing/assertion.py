"""The tests that every assertion type must pass."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pytest

from skilltrial.base.problems import ProblemError
from skilltrial.contracts.assertion import Assertion, Verdict
from skilltrial.documents.document import Document
from skilltrial.model.trial import UnmeasurableError
from skilltrial.testing.conformance import AWKWARD, Conformance
from skilltrial.testing.context import FakeGradingContext
from skilltrial.testing.scratch import ScratchProject


class Example:
    """An assertion's fields, its right verdict, and the trial, as `FakeGradingContext` takes it."""

    def __init__(self, fields: Mapping[str, Any], *, passed: bool | None, **trial: Any) -> None:
        self.fields, self.passed, self.trial = fields, passed, trial

    def __repr__(self) -> str:
        return f"Example({self.fields}, passed={self.passed}, {self.trial})"


class AssertionConformance(Conformance):
    """Checks the verdicts, the fields, and that an agent's odd output does not crash the check.

    Attributes:
        examples: At least one `Example` that passes, and one that fails.
    """

    kind = "assertion"
    examples: Sequence[Example] = ()

    @pytest.fixture
    def build(self, project: ScratchProject) -> Callable[..., Assertion]:
        """Makes the assertion as a trial does: from a suite's fields, by way of JSON."""
        opened = project.open()

        def build(fields: Mapping[str, Any]) -> Assertion:
            spec = opened.assertion(Document(None, {}), (), {**fields, "type": self.name})
            stored = json.loads(spec.model_dump_json())["fields"]
            return opened.plugins.assertion(self.name).model_validate(stored)

        return build

    @pytest.fixture
    def grade(
        self, build: Callable[..., Assertion], tmp_path_factory: pytest.TempPathFactory
    ) -> Callable[..., Verdict]:
        """Grades an example, with some parts of its trial replaced."""

        def grade(example: Example, **changes: Any) -> Verdict:
            assertion = build(example.fields)
            trial = {**example.trial, **changes}
            given = trial.get("resources", {})
            trial["resources"] = {path: given[path] for path in assertion.resources()}
            context = FakeGradingContext(tmp_path_factory.mktemp("trial"), **trial)
            (verdict,) = type(assertion).check_all([assertion], context)
            assert assertion.judged or not context.asked, "it asks the judge, but is not `judged`"
            return verdict

        return grade

    def test_each_example_gets_its_verdict_with_evidence(
        self, grade: Callable[..., Verdict]
    ) -> None:
        verdicts = {example.passed for example in self.examples}
        assert verdicts >= {True, False}, "give an example that passes and one that fails"
        for example in self.examples:
            verdict = grade(example)
            assert verdict.passed is example.passed, f"{example}: {verdict}"
            assert verdict.evidence.strip(), f"{example} has no evidence"
            assert grade(example).passed is verdict.passed, f"{example} changed its verdict"

    def test_says_what_must_hold(self, build: Callable[..., Assertion]) -> None:
        for example in self.examples:
            assert build(example.fields).describe().strip()

    def test_has_a_schema_and_refuses_unknown_fields(self, build: Callable[..., Assertion]) -> None:
        fields = self.examples[0].fields
        assert json.dumps(build(fields).model_json_schema())
        with pytest.raises(ProblemError, match="misspelt"):
            build({**fields, "misspelt": 1})

    def test_a_field_of_the_wrong_type_is_a_problem_not_a_crash(
        self, build: Callable[..., Assertion]
    ) -> None:
        fields = self.examples[0].fields
        wrong: Any
        for key in fields:
            for wrong in (None, -1, "", AWKWARD, [[]], {"a": None}):
                with suppress(ProblemError):
                    assert build({**fields, key: wrong}).describe()

    @pytest.mark.parametrize(
        "output",
        [b"", AWKWARD.encode(), b"\xff\0\xfe", b"[" * 100_000],
        ids=["empty", "awkward", "binary", "deep"],
    )
    def test_odd_output_gets_a_verdict(self, grade: Callable[..., Verdict], output: bytes) -> None:
        for example in self.examples:
            files = dict.fromkeys(example.trial.get("files", ()), output) if output else {}
            with suppress(UnmeasurableError):
                verdict = grade(
                    example, answer=output.decode(errors="replace"), files=files, events=()
                )
                assert isinstance(verdict, Verdict)

    def test_a_judge_outage_is_not_a_verdict(self, grade: Callable[..., Verdict]) -> None:
        for example in self.examples:
            if example.trial.get("judge_replies"):
                with pytest.raises(UnmeasurableError):
                    grade(example, judge_replies=())
