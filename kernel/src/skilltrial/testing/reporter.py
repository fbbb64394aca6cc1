"""The tests that every reporter must pass."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pytest

from skilltrial import api
from skilltrial.contracts.reporter import Reporter
from skilltrial.reporting.report import Report
from skilltrial.results.events import SweepEvent, SweepOutcome
from skilltrial.testing.conformance import AWKWARD, Conformance
from skilltrial.testing.scratch import ScratchProject


class Swept(NamedTuple):
    project: ScratchProject
    events: list[SweepEvent]
    outcome: SweepOutcome


class ReporterConformance(Conformance):
    """Checks that it renders any results, changes none, and keeps awkward text as text.

    The results are those of a real sweep, so it needs the all-in-one build. Your own tests can use
    the fixtures `reporter` and `report`, which has a trigger, and an eval of each status.
    """

    kind = "reporter"

    @pytest.fixture(scope="class")
    @classmethod
    def swept(cls, tmp_path_factory: pytest.TempPathFactory) -> Swept:
        project = cls._new_project(tmp_path_factory)
        said = {"type": "output_contains", "all": ["=1+1"]}
        unavailable = {"type": "command", "run": "true", "requires": "no-such-program"}
        evals = [
            {"id": "passes", "prompt": "Greet", "assertions": [said]},
            {
                "id": "=fails <b>",
                "name": AWKWARD,
                "prompt": AWKWARD,
                "assertions": [said | {"negate": True}],
            },
            {"id": "errs", "prompt": "Break", "assertions": [said]},
            {"id": "skips", "prompt": "Wait", "assertions": [unavailable]},
        ]
        project.write("evals/greet/evals.json", {"evals": evals})
        project.write(
            "evals/greet/triggers.json", {"triggers": [{"query": AWKWARD, "should_trigger": True}]}
        )
        broken = {
            "when": {"prompt": "Break"},
            "steps": [{"fail": {"status": 400, "message": AWKWARD}}],
        }
        project.write("sample.script.yaml", {"rules": [broken], "steps": [{"say": AWKWARD}]})
        events: list[SweepEvent] = []
        outcome = api.run(project.open(models=["scripted/sample"], runs=1), on_event=events.append)
        return Swept(project, events, outcome)

    @pytest.fixture
    def report(self, swept: Swept) -> Report:
        return Report(swept.project.open())

    @pytest.fixture
    def reporter(self, report: Report) -> Reporter:
        found: Reporter = report.project.plugins.get(self.kind, self.name)
        return found

    def test_follows_a_sweep_and_keeps_its_text_as_text(
        self,
        reporter: Reporter,
        report: Report,
        swept: Swept,
        tmp_path: Path,
        capsys: pytest.CaptureFixture[str],
    ) -> None:
        for event in swept.events:
            reporter.listen(event)
        files = _contents(reporter.render(Report(report.project, swept.outcome), tmp_path))
        assert "\x07" not in "".join(capsys.readouterr()), "it printed a terminal escape"
        for path, content in files.items():
            if path.suffix in (".md", ".html", ".xml", ".csv"):
                assert b"\x07" not in content, f"{path.name} holds a terminal escape"
            if path.suffix == ".json":
                json.loads(content)
            elif path.suffix == ".xml":
                assert ElementTree.fromstring(content).find(".//b") is None, "text became markup"
            elif path.suffix == ".html":
                assert b"<b>&amp;</b>" not in content, "text became markup"

    def test_renders_stored_results_and_changes_none(
        self, reporter: Reporter, report: Report, tmp_path: Path
    ) -> None:
        suites, output = report.project.root / "evals", tmp_path / "output"
        before = _contents([suites])
        output.mkdir()
        assert all(path.exists() for path in reporter.render(report, output))
        assert _contents([suites]) == before, "it changed a suite or its results"
        assert list(tmp_path.iterdir()) == [output], "a path led out of the output folder"

    def test_renders_a_project_with_no_results(
        self, project: ScratchProject, tmp_path: Path
    ) -> None:
        project.write(
            "evals/greet/triggers.json", {"triggers": [{"query": "Hi", "should_trigger": True}]}
        )
        opened = project.open()
        written = opened.plugins.get(self.kind, self.name).render(Report(opened), tmp_path)
        assert all(path.exists() for path in written)


def _contents(paths: Iterable[Path]) -> dict[Path, bytes]:
    """The files at and below some paths."""
    found = (file for path in paths for file in (path, *path.rglob("*")))
    return {file: file.read_bytes() for file in found if file.is_file()}
