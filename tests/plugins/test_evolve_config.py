import pytest

from skilltrial.api import ProblemError
from tests.support.loading import project_of

CONFIG = """
    version: "~> 0.4"
    layout: marketplace
    Models: [anthropic, xai]
    harnesses: [claude, grok]
    max_turns: 8
    baseline: false
    results_format: yaml
    judge_model: claude-opus-5
    checks: {license: MIT, plugin_manifests: [claude], forbid_hooks: true}
    sandbox: {protected_roots: ["~/Repos"]}
    report:
      junit: out.xml
      thresholds: {evals_min_pass_rate: 0.75}
    providers:
      openai:
        models:
          - {id: openai/gpt-x, display: X, input_per_mtok: 1, preferred: copilot,
             supported: {codex: gpt-x, copilot: gpt.x}}
"""


def test_evolves_config_becomes_our_settings(scratch):
    scratch.write(".evolve.yaml", CONFIG)
    project = project_of(scratch)
    settings = project.settings
    assert project.warnings == []
    assert (settings.models, settings.harnesses) == (("anthropic", "xai"), ("claude", "grok"))
    assert (settings.max_turns, settings.baseline, settings.results_format) == (8, False, "yaml")
    checks = project.plugins.options("hook", "checks")
    assert (checks.house_rules, checks.license, checks.manifests) == (True, "MIT", ("claude",))
    report = project.plugins.options("reporter", "evaluation")
    assert (report.min_evals_pass_rate, report.junit) == (0.75, "out.xml")
    (model,) = project.plugins.provider("openai").models
    assert (model.id, model.name, model.input_per_mtok) == ("gpt-x", "X", 1)
    assert list(model.harnesses.items()) == [("copilot", "gpt.x"), ("codex", "gpt-x")]


def test_its_variables_beat_it_and_our_config_beats_both(scratch):
    scratch.write(".evolve.yaml", CONFIG)
    scratch.write("skilltrial.toml", "max_turns = 3")
    variables = {"EVOLVE_MODELS": "openai google", "EVOLVE_MAX_TURNS": "5"}
    settings = project_of(scratch, environment=variables).settings
    assert (settings.models, settings.max_turns) == (("openai", "google"), 3)


def test_it_cannot_turn_the_sandbox_off_and_says_so(scratch):
    scratch.write(".evolve.yml", "sandbox:\n  enabled: false\nmax_turn: 3\n")
    project = project_of(scratch)
    assert project.settings.sandbox is None
    assert sorted((p.line, p.remedy) for p in project.warnings) == [
        (2, "Use --no-sandbox."),
        (3, 'Did you mean "max_turns"?'),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "layout: auto\nmax_turns: many",
        "layout: auto\nchecks: [a]",
        "layout: auto\nproviders: {openai: {models: [{name: X}]}}",
        "checks:\n  plugin_manifests: [gemini]",
        "checks:\n  description_pattern: (?=a)",
        "report:\n  thresholds: {evals_min_pass_rate: high}",
    ],
)
def test_a_bad_value_is_placed_on_its_line(scratch, text):
    scratch.write(".evolve.yaml", text)
    with pytest.raises(ProblemError, match=r"\.evolve\.yaml:2: "):
        project_of(scratch)


def test_two_config_files_are_refused(scratch):
    scratch.write(".evolve.yaml", "")
    scratch.write(".evolve.json", {})
    with pytest.raises(ProblemError, match="Keep one"):
        project_of(scratch)


def test_the_config_is_found_from_a_folder_below_it(scratch):
    scratch.write(".evolve.yaml", "")
    scratch.skill("greet")
    scratch.write("evals/greet/triggers.yaml", "triggers: [{query: q, should_trigger: true}]")
    listed = scratch.run("list", "--json", "--layout=single", cwd=scratch.root / "skills").json
    assert [suite["path"] for suite in listed["suites"]] == ["evals/greet/triggers.yaml"]
