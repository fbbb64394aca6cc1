import csv

import pytest

from skilltrial.testing import ReporterConformance
from skilltrial_csv.reporter import cell


class TestCsv(ReporterConformance):
    name = "csv"
    config = '[plugins.csv]\nteam = "@docs"'

    def test_each_case_is_a_row_and_no_cell_is_a_formula(self, reporter, report, tmp_path):
        (path,) = reporter.render(report, tmp_path)
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        evals = [row for row in rows if row["tier"] == "evals"]
        assert sorted(row["status"] for row in evals) == ["error", "fail", "pass", "skipped"]
        assert {(row["team"], row["cost_usd"]) for row in rows} == {("'@docs", "")}
        assert any(row["case"].startswith("'=") for row in rows)
        assert not any(text.startswith(("=", "+", "-", "@")) for r in rows for text in r.values())


@pytest.mark.parametrize(
    ("value", "written"),
    [
        ("=1+1", "'=1+1"),
        (" \t-2", "' \t'-2"),
        ("a;@b", "a;'@b"),
        ("\r=1", "\\r=1"),
        ("a-b = c", "a-b = c"),
        (-1.5, -1.5),
    ],
)
def test_only_text_that_could_start_a_formula_is_changed(value, written):
    assert cell(value) == written
