import pytest

from skilltrial import api
from skilltrial.results import hashes

SKILL = b"---\nname: s\ndescription: Use when x\n---\nbody\n"


@pytest.mark.parametrize("text", [SKILL, SKILL.replace(b"\n", b"\r\n")])
def test_frontmatter(text):
    assert hashes.frontmatter_hash(text) == (
        "18f4e4ab5fded6ed19fb2bb1fd5a24193b36d98eabad95f37e2a05d9182381e5"
    )


def test_no_frontmatter():
    assert hashes.frontmatter_hash(b"body\n") == (
        "2d8b2df4bd82307c80d3f0c69ef2c71eb50d57efbcb4da8cb50ca36c34c096f3"
    )


def test_a_folder_without_its_hidden_files_or_its_evals(scratch):
    files = {
        "SKILL.md": SKILL,
        "a/b.md": "1",
        "a.md": "2",
        ".hidden": "3",
        "evals/results.json": "4",
    }
    for name, content in files.items():
        scratch.write(name, content)
    assert hashes.folder_hash(scratch.root) == (
        "3030f98cc5de51ce8c42f24f634228f5bb6c3f8836c42db557e9b46df2aca0d8"
    )


def test_a_trigger():
    assert hashes.spec_hashes(api.TriggerCase(query="a <b> & é", should_trigger=True)) == [
        "3fbf27be854e73562faa2a55d504eed23908465f6e6b7527b3d16806cdcf304e"
    ]


def test_an_eval_and_its_fixture(scratch):
    command = {"type": "command", "run": "a && b", "expect_exit": 0}
    case = {"id": 1, "prompt": "p", "files": ["evals/files/src/a.txt"], "expectations": ["ok"]}
    scratch.skill("s")
    scratch.write("evals/s/evals.json", {"evals": [case | {"assertions": ["s", command]}]})
    scratch.write("evals/s/files/src/a.txt", "hi\n")
    (loaded,) = scratch.open().suites[0].cases
    assert hashes.object_hash(loaded.spec[0]) == (
        "b94fd235a4b6cd9d87c9ae90bee18bd8a456c5780ee18afd91e37d8f06b121f5"
    )
    assert hashes.spec_hashes(loaded)[0] == (
        "7302d377a85d0aa287b6f81ba839e967f0a8172476861c83298049db5cdd4e54"
    )


@pytest.mark.parametrize(
    ("repository", "skill", "is_modified"),
    [
        ("bitwise-media-group+skills", "terraform-style", False),
        ("bitwise-media-group+skills", "workflow-commit", False),
        ("bitwise-media-group+skills", "go-release", True),
        ("themarmack+research-bot", "adr-writer", False),
    ],
)
def test_results_that_evolve_wrote_are_judged_by_its_hashes(corpus, repository, skill, is_modified):
    settings = {"tier": "triggers", "modified": True, "models": ["anthropic/claude-sonnet-4-6"]}
    planned = api.plan(corpus(repository).open(skill=[skill], **settings))
    assert bool(planned.trials) == is_modified
    assert is_modified or planned.cached
