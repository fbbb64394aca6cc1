"""What a release stored opens whole in every later one. Never edit a sample: add another."""

import shutil
from pathlib import Path

import pytest

from skilltrial import api

SAMPLES = sorted(Path(__file__).with_name("stored").iterdir())


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request, scratch):
    shutil.copytree(request.param, scratch.root, dirs_exist_ok=True)
    (scratch.root / ".skilltrial").mkdir()
    (scratch.root / "runs").rename(scratch.root / ".skilltrial/runs")
    return scratch


def test_its_results_are_still_fresh_and_save_unchanged(sample):
    project = sample.open(new=True, runs=1)
    planned = api.plan(project)
    assert (planned.trials, planned.cached) == ([], 3)
    assert api.ResultsStore(project).migrate(api.Report(project).skills[0].home) is None


def test_its_run_folder_opens_and_can_be_graded_again(sample):
    (run,) = api.Report(sample.open()).runs
    trials = {(trial.record.tier, trial.record.arm): trial for trial in run.trials()}
    assert [len(trial.transcript().of(api.Prompt)) for trial in trials.values()] == [1, 1, 1]
    own = trials["evals", "with_skill"]
    assert own.file(own.changes()[0].after) == b"hi\n"
    done = sample.run("regrade", "--refresh", "--json")
    assert [case["status"] for case in done.json["cases"]] == ["pass", "fail"], done
