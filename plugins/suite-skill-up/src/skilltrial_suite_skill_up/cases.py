"""Reading the case files that `eval.yaml` lists."""

import os
from dataclasses import dataclass
from pathlib import Path

from skilltrial.api import ProblemError
from skilltrial_suite_skill_up.answers import Answers
from skilltrial_suite_skill_up.reading import Findings, Reading
from skilltrial_suite_skill_up.shapes.case import CaseFile
from skilltrial_suite_skill_up.shapes.entry import EntryFile
from skilltrial_suite_skill_up.shapes.shared import Expect, Judged


@dataclass(frozen=True)
class Listed:
    """A case file."""

    id: str
    path: Path
    reading: Reading
    case: CaseFile


def read_cases(suite: Reading, entry: EntryFile) -> list[Listed]:
    found: dict[str, Listed] = {}
    for index, written in enumerate(entry.cases.files):
        at = ("cases", "files", index)
        path = suite.inside(written)
        if path is None or not os.path.isfile(path):
            fault = "is missing" if path else "leads out of the skill's folder"
            remedy = f"{suite.where_paths_start()} They are not globs."
            suite.refuse(at, f'the case file "{written}" {fault}', remedy)
            continue
        try:
            reading = suite.open(path, Findings())
            case = reading.shaped(CaseFile)
        except ProblemError as error:
            suite.findings.errors.extend(error.problems)
            continue
        name = case.id or Path(written).stem
        if name in found:
            remedy = f"Change it here or in {found[name].path.name}, or list the file once."
            suite.refuse(at, f'two cases have the id "{name}"', remedy)
        found.setdefault(name, Listed(name, path, reading, case))
    return list(found.values())


def find_answers(suite: Reading, entry: EntryFile, listed: list[Listed], path: Path) -> Answers:
    written = _read_by_checks(entry, entry.cases.defaults.expect)
    for one in listed:
        written += _read_by_checks(one.case, one.case.expect)
    located = filter(None, map(suite.inside, filter(None, written)))
    real = Path(os.path.realpath(path))
    return Answers(real.parent, frozenset({real, *located, *(one.path for one in listed)}))


def _read_by_checks(file: Judged, expect: Expect) -> list[str]:
    judges = [file.judge, *(file.judges or ())]
    attached = [item.path for judge in judges for item in judge.context.attachments]
    return [expect.golden_file, *attached, *(judge.script_path for judge in judges)]
