"""Copies each trial's transcript out of the run folder, under names that say what it is."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from skilltrial.api import Report, Reporter, StoredTrial, by_skill, outcome_of, printable, wording

_FILES = ("transcript.json", "stream.log", "result.json", "changes.diff")


class Transcripts(Reporter):
    """Writes `transcripts/<skill>/<model>/<suite>/<case>/<arm>-<repeat>/`."""

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        top, copied = output / "transcripts", False
        for skill, model, part in by_skill(outcome_of(report)):
            for case in part.cases:
                names = (skill, model, case.suite.path.stem, case.case.id)
                folder = top.joinpath(*map(wording.file_name, names))
                for trial in case.trials:
                    _copy(trial, folder / f"{case.arm}-{trial.record.repeat}")
                    copied = True
        return [top] if copied else []


def _copy(trial: StoredTrial, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for name in _FILES:
        if (trial.path / name).is_file():
            shutil.copyfile(trial.path / name, target / name)
    if (trial.path / "artifacts").is_dir():
        shutil.copytree(trial.path / "artifacts", target / "artifacts", symlinks=True)
    transcript = trial.transcript()
    if transcript and (answer := transcript.answer()) is not None:
        (target / "answer.txt").write_text(printable(answer), "utf-8")
