import itertools
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skilltrial.project.checks import check
from skilltrial_checks.siblings import near_twins, words_of
from tests.support.loading import project_of

SKILL = "skills/greet/SKILL.md"
FRONT = "---\nname: greet\ndescription: Greets people.\n"
CLAUDE, CODEX = ".claude-plugin/plugin.json", ".codex-plugin/plugin.json"
MARKETS = (".claude-plugin/marketplace.json", ".agents/plugins/marketplace.json")
MANIFEST = {"name": "tools", "version": "1.0.0"}
ENTRY = {"name": "tools", "source": "./plugins/tools"}
MARKET = {"name": "m", "owner": {"name": "o"}, "plugins": [ENTRY]}


def found(scratch, *paths, **settings):
    problems = check(project_of(scratch, *paths, **settings))
    assert all(p.rule and p.path and p.line and p.remedy for p in problems), problems
    return [(p.rule, p.line, p.severity) for p in problems]


def rules(scratch, *paths, **settings):
    return [rule for rule, _, _ in found(scratch, *paths, **settings)]


@pytest.fixture
def marketplace(scratch):
    """A marketplace that keeps all of evolve's house rules."""
    scratch.write(".evolve.yaml", "")
    skill = "---\nname: greet\ndescription: Use when greeting.\n---\nHello\n"
    scratch.write(f"plugins/tools/{SKILL}", skill)
    for name in (CLAUDE, CODEX):
        scratch.write(f"plugins/tools/{name}", MANIFEST)
    for name in MARKETS:
        scratch.write(name, MARKET)
    return scratch


def test_an_ordinary_skill_has_no_finding(scratch):
    extras = "license: MIT\ncompatibility: git\nmetadata: {version: 1}\nallowed-tools: [Read]\n"
    scratch.write(SKILL, f"{FRONT}{extras}---\nHello\n")
    scratch.write("skills/grüßen/SKILL.md", "---\nname: grüßen\ndescription: Grüßt.\n---\nHallo\n")
    assert found(scratch) == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Hello\n", ("skill-frontmatter-missing", 1, "error")),
        (f"{FRONT}Hello\n", ("skill-frontmatter-missing", 1, "error")),
        (f"\n{FRONT}---\nHello", ("skill-frontmatter-late", 1, "warning")),
        (b"---\nname: gr\xe9et\n---\n", ("skill-unreadable", 2, "error")),
        ("---\ndescription: d\n---\nHello", ("skill-name-missing", 2, "error")),
        ("---\nname: wave\ndescription: d\n---\nHello", ("skill-name-folder", 2, "error")),
        ("---\nname: greet\ndescription:\n---\nHello", ("skill-description-missing", 3, "error")),
        (f"{FRONT[:-1]}{'a' * 1010}\n---\nHello", None),
        (f"{FRONT[:-1]}{'a' * 1011}\n---\nHello", ("skill-description-length", 3, "error")),
        (f"{FRONT[:-1]} See: this\n---\nHello", ("skill-frontmatter-yaml", 3, "warning")),
        (f"{FRONT}compatibility: {'a' * 501}\n---\nHi", ("skill-compatibility-length", 4, "error")),
        (f"{FRONT}metadata: text\n---\nHello", ("skill-field-type", 4, "warning")),
        (f"{FRONT}allowed_tools: Read\n---\nHello", ("skill-unknown-key", 4, "warning")),
        (f"{FRONT}when_to_use: Always\n---\nHello", ("skill-portability", 4, "warning")),
        (f"{FRONT}---\n", ("skill-body-empty", 4, "warning")),
        (f"{FRONT}---\n" + "a\n" * 496, None),
        (f"{FRONT}---\n" + "a\n" * 497, ("skill-lines", 501, "warning")),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_skill_is_held_to_the_specification(scratch, text, expected):
    scratch.write(SKILL, text if isinstance(text, bytes) else text.encode())
    assert found(scratch) == ([expected] if expected else [])


@pytest.mark.parametrize("name", ["Greet", "-greet", "greet-", "gr--eet", "gr_eet", "a" * 65])
def test_a_malformed_name_is_an_error(scratch, name):
    scratch.skill(name)
    assert rules(scratch) == ["skill-name-length" if len(name) > 64 else "skill-name-format"]


def test_only_links_to_missing_files_are_reported(scratch):
    scratch.write("skills/greet/references/a b.md", "[up](../SKILL.md)\n[gone](gone.md)\n")
    body = """
        [a](references/a%20b.md#top) [b](<references/a b.md> "Title") [c](references/)
        [web](https://example.com/a.md) [top](#top) [shape](url) [slot]({{path}}/a.md)
        `[code](none.md)` <!-- [comment](none.md) --> `scripts/of-the-user.sh`
        ````
        ```
        [fenced](none.md)
        ````
        ![picture](assets/none.png)
        Run `references/none.md`.
        [label]: references/ab.md
        """
    scratch.write(SKILL, f"{FRONT}---{body.replace('        ', '')}")
    assert found(scratch) == [
        ("skill-link-broken", 12, "error"),
        ("skill-mention-broken", 13, "warning"),
        ("skill-link-broken", 14, "error"),
        ("skill-page-link-broken", 2, "warning"),
    ]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Use when the user wants to merge, split or sign PDF files.", "%s Now."),
        ("当用户需要合并、拆分或签署文档文件时使用这个技能", "%s吧"),
    ],
)
def test_siblings_whose_descriptions_nearly_coincide_are_both_named(scratch, one, other):
    scratch.skill("one", one)
    scratch.skill("other", other % one)
    scratch.skill("third", "Use when the user wants to draw a chart.")
    scratch.write("plugins/far/skills/far/SKILL.md", f"---\nname: far\ndescription: {one}\n---\nHi")
    assert rules(scratch) == ["skill-description-similar"] * 2
    assert rules(scratch, skill="third") == []


@given(
    st.lists(st.lists(st.sampled_from("abcdefghij"), max_size=10).map(" ".join), max_size=8),
    st.sampled_from([0.3, 0.5, 0.7, 0.8, 1.0]),
)
def test_the_quick_search_for_twins_misses_none(texts, threshold):
    pairs = itertools.permutations(enumerate(map(words_of, texts)), 2)
    slow = {i for (i, a), (_, b) in pairs if a and len(a & b) / len(a | b) >= threshold}
    assert {index for index, _, _ in near_twins(texts, threshold)} == slow


def test_house_rules_apply_only_where_config_asks(scratch):
    scratch.write(SKILL, f"{FRONT}license: MIT\n---\nHello\n")
    assert found(scratch) == []
    house = ["plugin-manifest-missing"] * 2 + ["skill-description-pattern", "skill-license"]
    scratch.write(".evolve.json", {})
    assert rules(scratch) == house
    scratch.write("skilltrial.toml", "[plugins.checks]\nhouse_rules = false\nlicense = 'GPL'")
    assert rules(scratch) == ["skill-license"]


@pytest.mark.parametrize(
    ("path", "content", "expected"),
    [
        (f"plugins/tools/{CODEX}", None, "plugin-manifest-missing"),
        (f"plugins/tools/{CODEX}", '{"name": "tools",}', "plugin-manifest-invalid"),
        (f"plugins/tools/{CODEX}", MANIFEST | {"version": "1.0.1"}, "plugin-twins"),
        (
            f"plugins/tools/{CODEX}",
            MANIFEST | {"version": "1.0.0-a"},
            "plugin-version plugin-twins",
        ),
        (f"plugins/tools/{CODEX}", MANIFEST | {"name": "other"}, "plugin-name plugin-twins"),
        (f"plugins/tools/{CLAUDE}", MANIFEST | {"agents": ["./none.md"]}, "plugin-path"),
        ("plugins/tools/hooks/hooks.json", {}, "plugin-hooks"),
        (f"plugins/tools/{SKILL}", None, "plugin-empty"),
        (CLAUDE, MANIFEST, "marketplace-layout"),
        (MARKETS[1], None, "marketplace-missing"),
        (MARKETS[0], [], "marketplace-invalid"),
        (MARKETS[0], MARKET | {"owner": {}}, "marketplace-field"),
        (MARKETS[0], MARKET | {"plugins": [ENTRY, ENTRY]}, "marketplace-field"),
        (MARKETS[0], MARKET | {"plugins": [ENTRY, ENTRY | {"name": "b"}]}, "marketplace-twins"),
        (MARKETS[0], MARKET | {"plugins": [ENTRY | {"source": "./none"}]}, "marketplace-source"),
        (MARKETS[0], MARKET | {"plugins": [ENTRY | {"source": "./../"}]}, "marketplace-source"),
        ("plugins/tools/evals/gone/triggers.yaml", "triggers: []", "suite-empty suite-no-skill"),
    ],
)
def test_each_fault_of_a_marketplace_is_found(marketplace, path, content, expected):
    assert found(marketplace) == []
    if content is None:
        (marketplace.root / path).unlink()
    else:
        marketplace.write(path, content)
    assert sorted(rules(marketplace)) == sorted(expected.split())


def test_without_house_rules_one_manifest_and_remote_sources_are_enough(marketplace):
    (marketplace.root / ".evolve.yaml").unlink()
    for folder in (".agents", "plugins/tools/.codex-plugin"):
        shutil.rmtree(marketplace.root / folder)
    remote = {"name": "far", "source": {"source": "github", "repo": "a/b"}}
    marketplace.write(MARKETS[0], MARKET | {"plugins": [ENTRY, remote]})
    marketplace.write(f"plugins/tools/{CLAUDE}", {"name": "other-name"})
    assert found(marketplace) == []


def test_choosing_a_skill_leaves_the_manifests_out(marketplace):
    marketplace.write(f"plugins/tools/{CODEX}", "{")
    assert rules(marketplace, plugin="tools") == ["plugin-manifest-invalid"]
    assert rules(marketplace, skill="greet") == rules(marketplace, "plugins/tools/skills") == []


def test_suites_are_checked_against_their_skill_and_their_files(scratch):
    scratch.write(SKILL, f"{FRONT}disable-model-invocation: true\n---\nHello\n")
    scratch.write("evals/greet/triggers.yaml", "triggers: [{query: q, should_trigger: true}]")
    golden = {"type": "golden_file", "path": "none.txt"}
    scratch.write("evals/greet/evals.json", [{"id": 1, "prompt": "p", "assertions": [golden]}])
    assert rules(scratch) == ["suite-fixture-missing", "skill-portability", "skill-cannot-trigger"]


def test_config_changes_and_silences_rules(scratch):
    scratch.write(SKILL, "---\nname: wave\nversion: 1\n---\n")
    levels = '"skill-name-*" = "warning"\nskill-portability = "error"\nskill-body-empty = "off"'
    scratch.write("skilltrial.toml", f"[rules]\n{levels}")
    assert found(scratch) == [
        ("skill-description-missing", 2, "error"),
        ("skill-name-folder", 2, "warning"),
        ("skill-portability", 3, "error"),
    ]


def test_the_manual_lists_every_rule():
    top = Path(__file__).parents[2]
    sources = [*top.glob("plugins/checks/src/**/*.py"), *top.glob("plugins/suite-*/src/**/*.py")]
    sources += top.glob("kernel/src/skilltrial/documents/*.py")
    code = "".join(path.read_text(encoding="utf-8") for path in sources)
    used = set(
        re.findall(
            r'"((?:skill(?!-up|-creator)|suite|plugin|marketplace|document|config)-[a-z-]+)"', code
        )
    )
    listed = set(re.findall(r"`([a-z-]+)`", (top / "docs/checks.md").read_text(encoding="utf-8")))
    assert used and used <= listed


def test_a_link_in_indented_code_is_left_out_but_one_in_a_nested_list_is_not(scratch):
    body = "Write:\n\n    [a](no.md)\n\t[b](no.md)\n\n"
    body += "- One\n\n    - [c](no.md)\n\n          [d](no.md)\n"
    scratch.write(SKILL, f"{FRONT}---\n{body}".encode())
    assert found(scratch) == [("skill-link-broken", 12, "error")]


LINK, MENTION = "skill-link-broken", "skill-mention-broken"
# A body, and each finding with its line in that body.
MARKDOWN_SHAPES = {
    "code span over two lines": ("Write `one\n[a](no.md)` there.", []),
    "no opening bracket": ("Call handlers](no.md) now.", []),
    "escaped opening bracket": (r"Write \[a](no.md).", []),
    "escape in the path": (r"[a](references/a\_b.md)", []),
    "entity in the path": ("[a](references/a&lowbar;b.md)", []),
    "fence in a list with a bracket": ("1) ~~~\n   [a](no.md)\n   ~~~", []),
    "quoted fence inside a fence": ("```\n> ```\n[a](no.md)\n```", []),
    "prose that starts like a definition": ("[Note]: e.g. (this) is prose", []),
    "comment with a blank line": ("Text\n<!--\n\n[a](no.md)\n-->", []),
    "footnote": ("[^1]: no.md", []),
    "path as the text of a link": ("[`references/no.md`](https://example.com)", []),
    "comment mark in code": ("Open with `<!--`.\n\n[a](no.md)", [(LINK, 3)]),
    "fence that ends with its quote": ("> ```\n> code\n\n[a](no.md)", [(LINK, 4)]),
    "fence mark in indented code": ("Text\n\n    ```\n\n[a](no.md)", [(LINK, 5)]),
    "escaped backticks": (r"A \` and [a](no.md) and \`.", [(LINK, 1)]),
    "nested parentheses": ("[a](no(b(c)).md)", [(LINK, 1)]),
    "title in parentheses": ("[a](no.md (Title))", [(LINK, 1)]),
    "path on the next line": ("> [a](\n> no.md)", [(LINK, 2)]),
    "definition over two lines": ("[a]:\n  no.md", [(LINK, 1)]),
    "definition in a quote": ("> [a]: no.md", [(LINK, 1)]),
    "definition that is used": ("[a] and `b`\n\n[a]: no.md", [(LINK, 3)]),
    "mention beside a link": ("`references/no.md`, [a](references/a_b.md)", [(MENTION, 1)]),
    "link after code over two lines": ("`a\nb` c\n[a](no.md)", [(LINK, 3)]),
    "link between tags": ("<steps>\n[a](no.md)\n</steps>", [(LINK, 2)]),
    "link after a comment": ("<!-- a --> [a](no.md)", [(LINK, 1)]),
    "link in a footnote": ("[^1]: [a](no.md)", [(LINK, 1)]),
    "link in a table": ("| a |\n|---|\n| ` |\n| [a](no.md) ` |", [(LINK, 4)]),
    "image in a link": ("[![a](no.png)](no.md)", [(LINK, 1), (LINK, 1)]),
    "the same link twice": ("[a](no.md) [b](no.md)", [(LINK, 1)]),
    "page that only code links to": ("`[a](references/broken.md)`", []),
}


@pytest.mark.parametrize(("body", "expected"), MARKDOWN_SHAPES.values(), ids=MARKDOWN_SHAPES)
def test_links_are_found_as_markdown_has_them(scratch, body, expected):
    scratch.write("skills/greet/references/a_b.md", "Hello")
    scratch.write("skills/greet/references/broken.md", "[a](no.md)")
    scratch.write(SKILL, f"{FRONT}---\n{body}\n".encode())
    assert [(rule, line - 4) for rule, line, _ in found(scratch)] == expected


def test_a_skill_whose_paths_all_exist_is_not_parsed(scratch, monkeypatch):
    monkeypatch.setattr("skilltrial_checks.markdown.parsed_spans", pytest.fail)
    scratch.write("skills/greet/references/a.md", "[up](../SKILL.md)")
    scratch.write(SKILL, f"{FRONT}---\n[a](references/a.md) [web](https://example.com/a.md)\n")
    assert found(scratch) == []


@pytest.mark.parametrize(
    ("path", "severity"),
    [
        ("skills/x/Skill.md", "error"),
        ("plugins/p/skills/x/SKILL.MD", "error"),
        (".claude/skills/x/Skill.md", "error"),
        ("Skill.md", "warning"),
    ],
)
def test_a_skill_file_in_the_wrong_case_is_found(scratch, path, severity):
    scratch.write(path, f"{FRONT}---\nHello\n")
    assert found(scratch) == [("skill-file-name", 1, severity)]
    scratch.skill("greet")
    assert found(scratch, "skills/greet") == []
