"""Whatever a file holds, a loader gives a suite or located problems, and never an exception."""

import copy
import json
import textwrap

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skilltrial.api import ProblemError, parse_yaml
from skilltrial.project.checks import check
from tests.plugins.test_evolve_config import CONFIG
from tests.plugins.test_suite_native import EVERYTHING
from tests.support.loading import project_of

WILD = {
    "id": 1,
    "question": "q",
    "expected": ["a"],
    "must_not": ["b"],
    "expected_skill": "greet",
    "files": ["files/src/a.txt"],
    "assertions": [{"type": "contains_phrase", "phrase": "a", "text": "t"}, {"text": "t"}],
}
BMAD = {"id": "A1", "prompt": "p", "timeout": 5, "files": ["files/src"], "expectations": ["e"]}
QUERY = {"query": "q", "should_trigger": True}
ENTRY = {"name": "a", "source": {"source": "local", "path": "./skills"}}
SEEDS = {
    "evals/greet/evals.yaml": parse_yaml(textwrap.dedent(EVERYTHING), None).data,
    "skills/greet/evals/evals.json": {"skill": "greet", "cases": [WILD]},
    "evals/greet/evals.json": {"skill_name": "greet", "evals": [BMAD]},
    "evals/greet/cases.json": [{"id": "a", "input": "i", "state_prefix": "s", "rubric": ["r"]}],
    "evals/greet/triggers.json": [QUERY],
    "evals/greet/triggers.yaml": {"skill_name": "greet", "triggers": [QUERY]},
    ".evolve.json": parse_yaml(textwrap.dedent(CONFIG), None).data,
    ".claude-plugin/plugin.json": {"name": "a", "version": "1.0.0", "skills": ["./skills"]},
    ".claude-plugin/marketplace.json": {"name": "m", "owner": {"name": "o"}, "plugins": [ENTRY]},
}


def places(value, at=()):
    yield at
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*at, key))


KEYS = sorted(
    {k for seed in SEEDS.values() for at in places(seed) for k in at if isinstance(k, str)}
)
ODD = ["", " ", ".", "..", "/", "a\0", "a" * 300, "(", "files", "native", "llm", -1, 1e308, 10**30]
VALUES = st.recursive(
    st.none() | st.booleans() | st.sampled_from(ODD) | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=4,
)


@st.composite
def damaged(draw, seed):
    holder = [copy.deepcopy(seed)]
    for _ in range(draw(st.integers(1, 3))):
        *path, last = draw(st.sampled_from([(0, *at) for at in places(holder[0])]))
        parent = holder
        for key in path:
            parent = parent[key]
        if isinstance(parent, dict) and draw(st.booleans()):
            parent[draw(st.sampled_from(KEYS))] = parent.pop(last)
        else:
            parent[last] = draw(VALUES)
    return holder[0]


@pytest.mark.parametrize("path", SEEDS)
@settings(max_examples=50, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_damaged_file_loads_or_is_placed(scratch, path, data):
    scratch.skill("greet")
    scratch.skill("helper", "Use when helping.")
    scratch.write("evals/greet/files/src/a.txt", "a")
    scratch.write(path, json.dumps(data.draw(damaged(SEEDS[path])), indent=1).encode())
    forced = data.draw(st.sampled_from([None, None, None, "native", "skill-creator", "bmad"]))
    try:
        project = project_of(scratch, dialect=forced)
        problems = check(project)
        assert all(suite.problems for suite in project.suites if suite.broken)
        for suite in project.suites:
            project.settings_for(suite)
            json.dumps([case.model_dump(mode="json") for case in suite.cases])
    except ProblemError as error:
        problems = error.problems
    for problem in problems:
        assert problem.path and problem.line, problem
        assert problem.rule != "plugin-broken" and "failed:" not in problem.message, problem
