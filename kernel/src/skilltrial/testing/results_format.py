"""The tests that every results format must pass."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from skilltrial.base.problems import ProblemError
from skilltrial.contracts.results_format import ResultsFormat
from skilltrial.testing.conformance import AWKWARD, Conformance
from skilltrial.testing.scratch import ScratchProject

_TEXTS = [AWKWARD, "", " padded ", "no", "null", "1.10", "007", "2026-01-02T03:04:05Z", "a\n\nb\n"]
_DATA: dict[str, Any] = {
    "schema": 5,
    "models": {
        "provider/id@harness": {
            "pricing": None,
            "results": [{"id": text, "passed": False} for text in _TEXTS],
            "figures": [0, -1, 2**53, 0.5, 0.000012, True],
            "empty": [{}, []],
        }
    },
    "keys": dict.fromkeys(_TEXTS, 1),
}


class ResultsFormatConformance(Conformance):
    """Checks that data survives exactly, that bytes are stable, and that damage is reported."""

    kind = "results_format"

    @pytest.fixture
    def results_format(self, project: ScratchProject) -> ResultsFormat:
        found: ResultsFormat = project.open().plugins.get(self.kind, self.name)
        return found

    def test_loads_exactly_what_it_dumped(self, results_format: ResultsFormat) -> None:
        loaded = results_format.load(results_format.dump(_DATA).decode(), Path("results"))
        # As JSON, 1 is not true and 0.5 is not "0.5".
        assert json.dumps(loaded, sort_keys=True) == json.dumps(_DATA, sort_keys=True)

    def test_equal_data_gives_equal_bytes(self, results_format: ResultsFormat) -> None:
        first = results_format.dump(_DATA)
        assert results_format.dump(json.loads(json.dumps(_DATA))) == first
        assert results_format.dump(results_format.load(first.decode(), Path("results"))) == first

    def test_a_damaged_file_is_a_problem_with_its_path(self, results_format: ResultsFormat) -> None:
        path = Path(f"results.{self.name}")
        text = results_format.dump(_DATA).decode()
        with pytest.raises(ProblemError) as refused:
            results_format.load(f'{{["\0{text}', path)
        assert refused.value.problems[0].path == path
        for length in range(0, len(text), 7):
            with suppress(ProblemError):
                results_format.load(text[:length], path)
