"""Each member is a distribution of its own, which needs only the kernel and what it declares."""

import ast
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from hatch_build import members
from tests.support.isolation import REPOSITORY
from tests.support.packaging import Environment, build, need_wheelhouse

pytestmark = pytest.mark.slow

MEMBERS = {path.relative_to(REPOSITORY).as_posix(): path for path in members(REPOSITORY)}
DEMO_NEEDS = (
    *("harnesses/builtin", "assertions/files", "assertions/text", "assertions/tools"),
    *("reporters/terminal", "plugins/provider-scripted", "plugins/results-json"),
    *("plugins/sandbox-local", "plugins/scaffold", "plugins/suite-native"),
)
FIND_MISSING = """import importlib.util, sys
print(*(name for name in sys.argv[1:] if not importlib.util.find_spec(name)))"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    need_wheelhouse()
    built = {}

    def wheel(member):
        if member not in built:
            built[member] = build(MEMBERS[member], tmp_path_factory.mktemp("dist"))
        return built[member]

    return wheel


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Each test installs with `--exact`, which removes all that it does not ask for."""
    return Environment(tmp_path_factory.mktemp("members"))


def imported_by(member):
    """Every top-level name that a member imports, also inside functions."""
    names = set()
    for path in (MEMBERS[member] / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names


def test_the_kernel_alone_starts_and_says_what_is_missing(environment, wheel, scratch):
    environment.install("--exact", wheel("kernel"))
    assert "run" in environment.run("skilltrial", "--help").stdout
    listing = environment.run("skilltrial", "plugins").stdout
    assert "No plugin is installed for: harness, assertion, sandbox" in listing
    scratch.skill("greet")
    scratch.write("evals/greet/triggers.yaml", "triggers: [{query: Hi, should_trigger: true}]")
    refusal = environment.run("skilltrial", "run", cwd=scratch.root, code=2)
    assert "no suite format plugin is installed" in refusal.text.lower()


@pytest.mark.parametrize("member", MEMBERS)
def test_a_member_loads_with_only_its_own_dependencies(environment, wheel, member):
    project = tomllib.loads((MEMBERS[member] / "pyproject.toml").read_text())["project"]
    environment.install("--exact", wheel("kernel"), wheel(member))
    rows = environment.run("skilltrial", "plugins", "--json").json["plugins"]
    assert [row for row in rows if row["error"]] == []
    declared = [
        n for group, names in project["entry-points"].items() if group != "pytest11" for n in names
    ]
    assert sorted(r["name"] for r in rows if r["distribution"] == project["name"]) == sorted(
        declared
    )

    missing = environment.run("python", "-c", FIND_MISSING, *imported_by(member)).stdout.split()
    # A dependency may be declared for another platform, or as an extra.
    groups = [project["dependencies"], *project.get("optional-dependencies", {}).values()]
    named = {Requirement(text).name for group in groups for text in group}
    assert set(missing) - named - {"pytest"} == set()


def test_the_kernel_with_just_the_plugins_that_it_needs_runs_the_demo(environment, wheel, tmp_path):
    environment.install("--exact", wheel("kernel"), *map(wheel, DEMO_NEEDS))
    environment.run_demo(tmp_path)
