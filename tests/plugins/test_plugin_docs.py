import re
import runpy
import subprocess
import sys

import pytest

from skilltrial import api, testing
from skilltrial_provider_scripted.script import Script, Step, When, load_script
from tests.support.distribution import install
from tests.support.isolation import REPOSITORY

DOCS = REPOSITORY / "docs"
SCRIPTED = (DOCS / "scripted-model.md").read_text()
PAGES = {path.stem: path.read_text() for path in (DOCS / "plugins").glob("*.md")}


def blocks(language, text=SCRIPTED):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def headings(text):
    prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)
    return [title.strip("`") for title in re.findall(r"^#+ (.*)", prose, re.MULTILINE)]


@pytest.fixture
def with_example(scratch_project):
    """A project with one eval, and the plugin that a page spells out."""

    def make(page):
        (code,) = (code for code in blocks("python", PAGES[page]) if code.startswith("# src/"))
        (entry_point,) = blocks("toml", PAGES[page])
        project = '[project]\nname = "acme"\nversion = "1"\n'
        scratch_project.write("../acme/src/acme.py", code)
        package = scratch_project.write("../acme/pyproject.toml", project + entry_point).parent
        install(scratch_project, package)
        scratch_project.skill("greet")
        check = {"type": "output_contains", "all": ["Hello"]}
        case = {"id": "hi", "prompt": "Hi", "assertions": [check]}
        scratch_project.write("evals/greet/evals.yaml", {"evals": [case]})
        return scratch_project

    return make


def test_the_plugin_reference_is_current():
    pages = runpy.run_path(str(REPOSITORY / "scripts" / "plugin_reference.py"))["pages"]()
    assert {path.stem: text for path, text in pages.items()} == PAGES, (
        "run scripts/plugin_reference.py"
    )


def test_every_public_name_is_on_a_page_and_no_old_spelling_is():
    described = {title for text in PAGES.values() for title in headings(text)}
    assert {*api.__all__, *testing.__all__} - described == {"SkillGroup"}
    for path in DOCS.rglob("*.md"):
        assert not re.search(r"SkillGroup|def group\(|[Pp]roject\.group\b", path.read_text()), path


def test_links_in_the_docs_lead_somewhere():
    for path in (REPOSITORY / "README.md", *DOCS.glob("*.md"), *DOCS.glob("plugins/*.md")):
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", path.read_text()):
            target = path.parent / name if name else path
            assert target.exists(), (path, name)
            if anchor:
                titles = (re.sub(r"[^\w -]", "", t).lower() for t in headings(target.read_text()))
                assert anchor in {title.replace(" ", "-") for title in titles}, (path, anchor)


@pytest.mark.slow
def test_the_example_provider_makes_results_stale_with_its_model(with_example, scripted_model):
    project, server = with_example("provider"), scripted_model({"steps": [{"say": "Hello"}]})
    env = {"ACME_BASE_URL": server.url, "ACME_API_KEY": "dummy"}
    for checkpoint, requests in (("1", 2), ("1", 2), ("2", 4)):
        project.write("checkpoint.txt", checkpoint)
        outcome = project.run("run", "evals", "--new", "--model=acme/tuned", env=env)
        assert (outcome.code, len(server.requests)) == (0, requests), outcome


@pytest.mark.slow
def test_the_example_executor_runs_one_trial_at_a_time(with_example, scripted_model):
    project = with_example("executor")
    server = scripted_model({"steps": [{"say": "Hello"}], "delay": 0.3})
    project.write("skilltrial.toml", 'executor = "acme"')
    outcome = project.run("run", "evals", "--harness=builtin", "--jobs=2", env=server.environment())
    assert (outcome.code, len(server.requests), server.peak) == (0, 2, 1), outcome


@pytest.mark.slow
def test_the_example_command_lists_a_skill_with_no_suite(with_example):
    project = with_example("command")
    project.skill("wave")
    outcome = project.run("untested")
    assert (outcome.code, outcome.stdout) == (1, "wave\n"), outcome


@pytest.mark.slow
def test_the_example_gateway_takes_the_place_of_the_provider(with_example, scripted_model):
    vendor, gateway = (scripted_model({"steps": [{"say": "Hello"}]}) for _ in range(2))
    env = vendor.environment() | {"GATEWAY_URL": gateway.url, "GATEWAY_TOKEN": "token"}
    outcome = with_example("hooks").run("run", "evals", "--harness=builtin", env=env)
    assert outcome.code == 0, outcome
    assert ([request.key for request in gateway.requests], vendor.requests) == (["token"] * 2, [])


@pytest.mark.slow
def test_the_example_of_measure_prints_what_its_page_says(scratch_project):
    assert scratch_project.run("demo", "demo").code == 0
    command = [sys.executable, "-c", blocks("python", PAGES["measure"])[0]]
    folder = scratch_project.root / "demo"
    printed = subprocess.check_output(command, cwd=folder, env=scratch_project.env, text=True)
    assert [printed] == blocks("text", PAGES["measure"])


def test_every_key_of_a_script_is_documented_and_the_examples_load():
    for model in (Script, Step, When):
        for name, field in model.model_fields.items():
            assert re.search(f"`{field.alias or name}[`:]", SCRIPTED), name
    assert [len(load_script(text).rules) for text in blocks("yaml")] == [1, 1]


@pytest.mark.slow
def test_the_example_test_passes(scratch_project, scripted_model):
    names = {}
    exec(blocks("python")[0], names)
    names["test_the_skill_is_on_offer"](scratch_project, scripted_model)
