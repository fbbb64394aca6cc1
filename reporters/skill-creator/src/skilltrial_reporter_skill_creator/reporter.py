"""The `skill-creator` reporter: the folder layout."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from skilltrial.api import (
    CaseOutcome,
    EvalCase,
    Report,
    Reporter,
    by_skill,
    display_path,
    outcome_of,
    printable,
    wording,
    write_inside,
)
from skilltrial_reporter_skill_creator.benchmark import benchmark, identity
from skilltrial_reporter_skill_creator.runs import Run, as_sampled, runs_of

_LONGEST_NAME = 255


class SkillCreator(Reporter):
    """One iteration for each skill and model. Results that one already holds get no second."""

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        written = []
        for skill, model, part in by_skill(outcome_of(report)):
            cases = [case for case in part.cases if case.suite.tier == "evals"]
            if not cases:
                continue
            notes = list(part.caveats)
            against = any(case.arm == "old_skill" for case in cases)
            cases = [c for c in cases if c.arm != "without_skill" or not against]
            metadata, older = _metadata(report, cases[0])
            if against:
                notes.append(f"without_skill holds an older version of the skill ({older}).")
            runs = [run for case in cases for run in runs_of(as_sampled(report, case))]
            summary = _encode(benchmark(metadata | {"executor_model": model}, cases, runs, notes))
            folder = _iteration(output / f"{wording.file_name(skill)}-workspace", summary)
            if not folder.exists():
                folder.mkdir(parents=True)
                for path, content in _files(runs):
                    write_inside(folder, path, content)
                write_inside(folder, "benchmark.json", summary)
            written.append(folder / "benchmark.json")
        return written


def _encode(data: Any) -> bytes:
    return json.dumps(data, indent=2).encode() + b"\n"


def _metadata(report: Report, case: CaseOutcome) -> tuple[dict[str, str], str]:
    """What benchmark.json says of the skill, and what `--against` named."""
    suite, project = case.suite, report.project
    files = (s.file for s in report.skills if any(x.path == suite.path for x in s.home.suites))
    entry = next((file.entry(case.model, "evals") for file in files if file), None)
    started = report.sweep and report.sweep.run and report.sweep.run.info.get("started_at")
    metadata = {
        "skill_name": suite.name,
        "skill_path": display_path(
            suite.skill.folder if suite.skill else suite.folder, project.root
        ),
        "timestamp": (entry and entry.ran_at) or started or "1970-01-01T00:00:00Z",
    }
    stored = entry and entry.skilltrial and entry.skilltrial.against
    return metadata, stored or project.settings.against or "from --against"


def _iteration(workspace: Path, summary: bytes) -> Path:
    numbers = [0]
    for folder in workspace.glob("iteration-*"):
        earlier = folder / "benchmark.json"
        if earlier.is_file() and earlier.read_bytes() == summary:
            return folder
        if (number := folder.name.removeprefix("iteration-")).isdecimal():
            numbers.append(int(number))
    return workspace / f"iteration-{max(numbers) + 1}"


def _files(runs: Sequence[Run]) -> Iterator[tuple[str, bytes]]:
    owners: dict[str, Path] = {}
    for run in runs:
        case, suite = run.case.case, run.case.suite.path
        clashes = owners.setdefault(case.id, suite) != suite
        top = f"eval-{wording.file_name(f'{case.id} {suite.name}' if clashes else case.id)}"
        prompts = [turn.prompt for turn in case.turns] if isinstance(case, EvalCase) else []
        metadata = identity(run.case) | {
            "prompt": "\n\n".join(prompts),
            "assertions": [expectation["text"] for expectation in run.expectations],
        }
        # Its aggregator reads the metadata at the top, and its viewer one level above a run.
        yield f"{top}/eval_metadata.json", _encode(metadata)
        yield f"{top}/{run.configuration}/eval_metadata.json", _encode(metadata)
        folder = f"{top}/{run.configuration}/run-{run.number}"
        yield f"{folder}/grading.json", _encode(run.grading)
        yield f"{folder}/timing.json", _encode(run.timing)
        outputs = {"metrics.json": _encode(run.metrics)} | dict(_outputs(run))
        yield from ((f"{folder}/outputs/{name}", content) for name, content in outputs.items())


def _outputs(run: Run) -> Iterator[tuple[str, bytes]]:
    """The agent's answer, and the files that it wrote."""
    if run.trial is None:
        return
    transcript = run.trial.transcript()
    if transcript and (answer := transcript.answer()) is not None:
        yield "response.md", printable(answer).encode()
    for change in run.trial.changes() or ():
        name = printable(change.path)
        parts = name.encode().split(b"/")
        usable = {b".git", b".."}.isdisjoint(parts) and max(map(len, parts)) <= _LONGEST_NAME
        content = run.trial.file(change.after) if usable and change.after else None
        if content is not None and change.type == "file":
            yield name, content
