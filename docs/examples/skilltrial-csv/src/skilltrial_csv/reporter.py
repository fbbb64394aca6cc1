"""One row for each case and model, safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from skilltrial.api import EvalRow, PluginOptions, ProblemError, Report, Reporter, Row, printable

COLUMNS = (
    *("team", "plugin", "skill", "model", "tier", "case"),
    *("status", "seconds", "cost_usd", "detail", "caveat"),
)

# A spreadsheet that expects the other delimiter starts a cell after that one, quotes or not.
_FORMULA = re.compile(r"""(^|[,;\t\n])(?=[\s"]*[=+\-@＝＋－＠])""")


class CsvOptions(PluginOptions):
    team: str = Field("", description="A value for the first column.")
    delimiter: Literal[",", ";"] = Field(",", description="What separates cells.")


class Csv(Reporter):
    Options = CsvOptions

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        rows = [[cell(value) for value in (self.options.team, *row)] for row in _rows(report)]
        path = output / "results.csv"
        output.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file, delimiter=self.options.delimiter, quoting=csv.QUOTE_ALL)
            writer.writerows([COLUMNS, *rows])
        return [path]


def cell(value: object) -> object:
    """The value, with any text in it unable to start a formula."""
    return _FORMULA.sub(r"\1'", printable(value)) if isinstance(value, str) else value


def _rows(report: Report) -> Iterator[tuple[object, ...]]:
    for skill in (skill for skill in report.skills if skill.selected):
        if skill.problems:
            raise ProblemError(*skill.problems)
        for model, tier, entry in skill.file.entries() if skill.file else ():
            caveat = entry.skilltrial.caveat if entry.skilltrial else None
            for row in entry.results:
                cost = row.measured.cost_usd if isinstance(row, EvalRow) and row.measured else None
                place = (skill.home.plugin, skill.home.skill, model, tier, row.id)
                yield (*place, row.status or "not run", row.seconds, cost, _detail(row), caveat)


def _detail(row: Row) -> str:
    if reason := row.error or row.notes.skipped:
        return reason
    if isinstance(row, EvalRow):
        failed = (check for check in row.expectations or () if check.passed is False)
        return "\n".join(f"{check.text}: {check.evidence}" for check in failed)
    return f"fired in {row.hits} of {row.runs} runs" if row.runs else ""
