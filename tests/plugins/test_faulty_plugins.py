"""The conformance suites reject faulty plugins, and a broken plugin disables only itself."""

import subprocess
import sys

import pytest

from skilltrial.project.registry import GROUPS
from tests.support.distribution import generate, install


def failed_tests(scratch, package, selection):
    """Runs some of a generated package's tests. Returns the report of those that failed."""
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", selection, f"--basetemp={scratch.temp}/t"],
        cwd=package,
        env=scratch.env,
        capture_output=True,
        text=True,
    )
    if "skipped" in done.stdout.splitlines()[-1] and done.returncode == 0:
        pytest.skip("the generated plugin cannot work on this machine")
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stdout


CRASH_AS_ANSWER = """class Stream(StreamParser):
    def finish(self, ended):
        yield End(answer=ended.stderr)
"""
# For each kind: the line to break, what to put there, the test that must notice, and its words.
FAULTS = {
    "harness": (
        "class Stream(StreamParser):\n",
        CRASH_AS_ANSWER,
        "crash",
        "an error became a score",
    ),
    "sandbox": (
        'policy.readable, "--ro-bind"',
        'policy.readable, "--bind"',
        "written",
        "a write left",
    ),
    "assertion": ("context.answer.split()", "[context.answer[0]]", "odd_output", "IndexError"),
    "results-format": ("json.loads(text)", "json.loads(text, parse_int=float)", "exactly", "5.0"),
    "reporter": (
        "self.options.title,",
        "str(print(*(c.case.id for c in report.sweep.cases))),",
        "as_text",
        "terminal escape",
    ),
    "suite-format": (
        "document.validate(QuestionFile, document.data)",
        "QuestionFile(**document.data)",
        "faulty",
        "TypeError",
    ),
    "rule": (", rule=NAME", "", "silenced", "AssertionError"),
}


@pytest.mark.parametrize(
    "kind",
    [k if k in ("harness", "sandbox") else pytest.param(k, marks=pytest.mark.slow) for k in FAULTS],
)
def test_a_conformance_suite_rejects_a_faulty_plugin(scratch, kind):
    sound, faulty, selection, complaint = FAULTS[kind]
    package = generate(scratch, kind, "faulty")
    source = package / "src" / "skilltrial_faulty" / f"{kind.replace('-', '_')}.py"
    assert sound in source.read_text()
    source.write_text(source.read_text().replace(sound, faulty))
    install(scratch, package)
    assert complaint in failed_tests(scratch, package, selection)


@pytest.fixture
def with_broken_plugins(scratch, tmp_path):
    """A package that raises on import, with an entry point in every group."""
    package = tmp_path / "broken"
    (package / "src").mkdir(parents=True)
    (package / "src" / "exploding.py").write_text("raise RuntimeError('boom')")
    points = "".join(
        f'[project.entry-points."{g}"]\nbroken = "exploding:X"\n' for g in GROUPS.values()
    )
    (package / "pyproject.toml").write_text(f'[project]\nname = "broken"\nversion = "1"\n{points}')
    install(scratch, package)
    return scratch


@pytest.mark.slow
def test_a_plugin_that_raises_on_import_is_named_and_spares_a_run(with_broken_plugins):
    scratch = with_broken_plugins
    rows = scratch.run("plugins", "--json").json["plugins"]
    broken = [row for row in rows if row["error"]]
    assert {row["name"] for row in broken} == {"broken"}
    assert len(broken) == 10 and all("boom" in row["error"] for row in broken)
    outcome = scratch.run("demo", ".")
    assert outcome.code == 0, outcome


@pytest.mark.slow
def test_every_command_that_does_not_need_a_broken_plugin_works(with_broken_plugins):
    scratch = with_broken_plugins
    assert scratch.run("demo", ".").code == 0
    scratch.skill("greet")
    (run,) = scratch.root.glob(".skilltrial/runs/*/")
    for command in (
        "--help",
        "list",
        "validate",
        "run --new",
        "regrade",
        "report --format junit",
        "view --out view.html",
        f"compare {run.name} {run.name}",
        "models",
        "schema",
        "init greet",
        "plugins new rule mine",
    ):
        outcome = scratch.run(*command.split())
        assert outcome.code == 0, (command, outcome)
    assert "passes-in-both-arms" in scratch.run("audit").text
    assert "boom" in scratch.run("doctor").text
    for command in ("broken", "run --harness broken", "run --sandbox broken"):
        outcome = scratch.run(*command.split())
        assert (outcome.code, "boom" in outcome.text) == (2, True), (command, outcome)
