"""The tests that every suite format must pass."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import pytest

from skilltrial.base.problems import ProblemError
from skilltrial.contracts.suite_format import SuiteFormat
from skilltrial.documents.document import Document
from skilltrial.documents.reader import read_document
from skilltrial.model.suite import Suite
from skilltrial.testing.conformance import Conformance
from skilltrial.testing.scratch import ScratchProject


class SuiteFormatConformance(Conformance):
    """Checks discovery, and that a faulty file gives a placed problem and never a crash.

    Attributes:
        path: Where in the project an example suite for the skill `skills/greet` goes.
        text: That suite.
        files: Other files that it needs, by path.
        cases: How many cases it has.
    """

    kind = "suite_format"
    path: str
    text: str
    files: Mapping[str, str] = MappingProxyType({})
    cases: int

    @pytest.fixture
    def suite(self, project: ScratchProject) -> Suite:
        """The example, as discovery finds it."""
        for path, text in {**self.files, self.path: self.text}.items():
            project.write(path, text)
        return self._discover(project)

    def _discover(self, project: ScratchProject) -> Suite:
        opened = project.open()
        found = [suite for suite in opened.suites if suite.path == project.root / self.path]
        assert found, f"{self.path} was not found: {[note.text for note in opened.notes]}"
        return found[0]

    def _reader(self, project: ScratchProject) -> SuiteFormat:
        reader: SuiteFormat = project.open().plugins.get(self.kind, self.name)
        return reader

    def test_finds_and_loads_the_example(self, project: ScratchProject, suite: Suite) -> None:
        assert [
            problem.describe() for problem in suite.problems if problem.severity == "error"
        ] == []
        assert suite.dialect in self._reader(project).dialects
        assert suite.skill and suite.skill.name == "greet"
        assert len({case.id for case in suite.cases}) == len(suite.cases) == self.cases
        for case in suite.cases:
            assert type(case).model_validate_json(case.model_dump_json()).id == case.id

    def test_reads_a_file_saved_on_windows_alike(
        self, project: ScratchProject, suite: Suite
    ) -> None:
        suite.path.write_bytes(b"\xef\xbb\xbf" + suite.path.read_bytes().replace(b"\n", b"\r\n"))
        assert self._discover(project).cases == suite.cases

    def test_does_not_claim_other_files(self, project: ScratchProject) -> None:
        reader, opened = self._reader(project), project.open()
        for data in (None, 3, "text", [1], {"name": "app", "version": "1.0.0"}):
            claim = reader.claim(Document(project.root / "package.json", data), opened)
            assert claim is None or claim.dialect is None, f"it claims {data!r}"

    def test_a_faulty_value_is_a_placed_problem(
        self, project: ScratchProject, suite: Suite
    ) -> None:
        reader, opened = self._reader(project), project.open()
        document = read_document(suite.path)
        for data in _damaged(document.data):
            damaged = replace(document, data=data)
            with suppress(ProblemError):
                reader.claim(damaged, opened)
            try:
                problems = reader.load(damaged, suite.dialect, opened).problems
            except ProblemError as error:
                problems = error.problems
            assert all(problem.path for problem in problems), f"no file is named for {data!r}"

    def test_its_schemas_are_json(self, project: ScratchProject) -> None:
        schemas = self._reader(project).schemas(project.open())
        assert json.loads(json.dumps(schemas)).keys() == schemas.keys()


def _damaged(value: Any) -> Iterator[Any]:
    """The data with each value in turn replaced by wrong ones, and with each key removed."""
    yield from (None, -1, "", [None], {"unexpected": []})
    if isinstance(value, dict):
        for key, inner in value.items():
            yield {other: item for other, item in value.items() if other != key}
            yield from ({**value, key: wrong} for wrong in _damaged(inner))
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from ([*value[:index], wrong, *value[index + 1 :]] for wrong in _damaged(inner))
