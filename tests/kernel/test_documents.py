import codecs
import json
import os

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from skilltrial.api import (
    ProblemError,
    as_text,
    decode_text,
    parse_json,
    parse_yaml,
    read_document,
    read_skill,
)

TEXTS = {
    "a.json": '{\n  "name": "Zoë",\n  "list": [\n    1,\n    "two"\n  ]\n}\n',
    "a.yaml": "# note\nname: Zoë\nlist:\n  - 1\n  - two\n",
    "a.toml": '# note\nname = "Zoë"\nlist = [\n  1,\n  "two",\n]\n',
}
SAVINGS = {
    "utf-8": lambda text: text.encode(),
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "two marks": lambda text: codecs.BOM_UTF8 * 2 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be, marked": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le, unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=12,
)
SYNTAX = st.lists(
    st.sampled_from(
        [*"{}[],:\"'\\\n\t -#&*!|>%@`/=", "a", "1", "1.10", "\\ud800", "&x ", "*x", "<<: ", "---\n"]
    ),
    max_size=30,
).map("".join)


def fault_in(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ProblemError) as raised:
        read_document(path)
    (problem,) = raised.value.problems
    assert problem.path == path
    return problem


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saving):
    for name, text in TEXTS.items():
        (tmp_path / name).write_bytes(SAVINGS[saving](text))
        document = read_document(tmp_path / name)
        assert document.data == {"name": "Zoë", "list": [1, "two"]}
        assert (document.line(("name",)), document.line(("list",))) == (2, 3)


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_skill_reads_the_same_however_it_was_saved(tmp_path, saving):
    text = "---\nname: zoë\ndescription: >\n  Use when\n  greeting.\n---\nBody"
    (tmp_path / "SKILL.md").write_bytes(SAVINGS[saving](text))
    skill = read_skill(tmp_path / "SKILL.md")
    assert (skill.declared_name, skill.description) == ("zoë", "Use when greeting.")
    assert (skill.body, skill.body_line, skill.problems) == ("Body", 7, ())


def test_an_unquoted_colon_spoils_no_key_of_the_frontmatter(tmp_path):
    (tmp_path / "SKILL.md").write_text(
        "---\nname: go\ndescription: Use when: writing\n  Go: any\nmetadata:\n  a: b\n---\n"
    )
    skill = read_skill(tmp_path / "SKILL.md")
    assert skill.description == "Use when: writing Go: any"
    assert skill.frontmatter.data["metadata"] == {"a": "b"}
    assert [(p.line, p.severity) for p in skill.problems] == [(3, "warning")]


def test_scalars_keep_the_text_that_their_author_wrote():
    data = parse_yaml("[1.10, 007, 1e3, no, on, 2026-01-02, 1:30, 0x1F, 1_000]", None).data
    assert ", ".join(map(as_text, data)) == "1.10, 007, 1e3, no, on, 2026-01-02, 1:30, 0x1F, 1_000"
    assert as_text(parse_json('{"id": 1.10}', None).data["id"]) == "1.10"


def test_comments_and_trailing_commas_leave_strings_and_lines_alone():
    document = parse_json('// a\n{/* b\n*/ "u": "http://x/*y*/,]", // c\n "v": [1,],\n}', None)
    assert document.data == {"u": "http://x/*y*/,]", "v": [1]}
    assert document.line(("v", 0)) == 4


@pytest.mark.parametrize(
    ("name", "content", "line", "words"),
    [
        ("a.json", b'{\n"a": "caf\xe9"}', 2, "Save the file as UTF-8"),
        ("a.json", "", 1, "empty"),
        ("a.json", "{\n“a”: 1}", 2, "straight double quotes"),
        ("a.json", '```json\n{"a": 1}\n```', 1, "Markdown fence"),
        ("a.json", '{\n"pattern": "\\d+"}', 2, "backslash twice"),
        ("a.yaml", 'a: 1\npattern: "\\d+"', 2, "backslash twice"),
        ("a.yaml", "a:\xa01\nb: 2\n", 1, "U+00A0"),
        ("a.toml", "a = 1\nb =\xa02\n", 2, "U+00A0"),
        ("a.yaml", "a:\n\tb: 1", 2, "Indent with spaces"),
        ("a.yaml", "a: 1\nb: Do this: that", 2, "quote text that holds a colon"),
        ("a.yaml", "a: 1\n---\nb: 2", 3, "second YAML document"),
        ("a.yaml", "a: *.md", 1, "starts with a symbol"),
        ("a.json", '{\n<<<<<<< HEAD\n"a": 1\n=======\n"a": 2\n>>>>>>> b\n}', 2, "merge conflict"),
    ],
)
def test_a_syntax_error_names_its_line_and_cause(tmp_path, name, content, line, words):
    problem = fault_in(tmp_path / name, content)
    assert problem.line == line
    assert words in problem.text


@pytest.mark.parametrize(
    ("parse", "text", "rule"),
    [
        (parse_json, '{"a": 1,\n"a": 2}', "document-repeated-key"),
        (parse_yaml, "a: 1\na: 2", "document-repeated-key"),
        (parse_yaml, "a: é # note\nb: Fix é #12 today\nc: 'x #1'\n", "document-cut"),
    ],
)
def test_text_that_is_lost_without_an_error_gets_a_warning(parse, text, rule):
    assert [(p.line, p.rule) for p in parse(text, None).warnings] == [(2, rule)]


def test_aliases_and_merge_keys_work():
    text = "base: &b {x: 1, y: 2}\nuse: {<<: *b, y: 3}\nsame: *b"
    assert parse_yaml(text, None).data["use"] == {"x": 1, "y": 3}


def test_documents_past_a_limit_are_refused(tmp_path):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12)
    )
    assert "limit of 1,000,000 values" in fault_in(tmp_path / "a.yaml", laughs).text
    for name in ("a.json", "a.yaml"):
        for depth in (102, 100_000):
            nested = "[" * depth + "]" * depth
            assert "limit of 100 levels" in fault_in(tmp_path / name, nested).text
    (tmp_path / "big.json").touch()
    os.truncate(tmp_path / "big.json", 33 << 20)
    with pytest.raises(ProblemError, match="limit of 32 MiB"):
        read_document(tmp_path / "big.json")


@pytest.mark.slow
def test_json_with_too_many_values_is_refused(tmp_path):
    assert "1,000,000 values" in fault_in(tmp_path / "a.json", "[" + "0," * 1_000_000 + "0]").text


def test_a_pipe_is_not_opened(tmp_path):
    os.mkfifo(tmp_path / "evals.json")
    with pytest.raises(ProblemError, match="not a regular file"):
        read_document(tmp_path / "evals.json")


def places(value, at=()):
    yield at
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*at, key))


@given(VALUES, st.booleans())
def test_json_agrees_with_the_standard_library_and_places_every_value(value, escaped):
    document = parse_json(json.dumps(value, indent=1, ensure_ascii=escaped), None)
    assert document.data == value
    lines = [document.lines[at] for at in places(value)]
    assert lines == sorted(set(lines))


@given(VALUES)
def test_yaml_reads_back_what_a_library_wrote(value):
    class Quoting(yaml.SafeDumper):
        """The library writes YAML 1.1, in which `1e3` is text and needs no quotes."""

    Quoting.add_representer(str, lambda d, s: d.represent_scalar("tag:yaml.org,2002:str", s, '"'))
    assert parse_yaml(yaml.dump(value, Dumper=Quoting), None).data == value


@settings(max_examples=300)
@given(text=SYNTAX | st.text(max_size=30))
def test_any_text_gives_data_or_a_located_problem(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp()
    for name in TEXTS:
        (folder / name).write_bytes(text.encode())
        try:
            json.dumps(read_document(folder / name).data, ensure_ascii=False, default=str).encode()
        except ProblemError as error:
            assert all(problem.line and problem.remedy for problem in error.problems)
    (folder / "SKILL.md").write_bytes(f"---\nname: a\nb:{text}\n---\n".encode())
    assert isinstance(read_skill(folder / "SKILL.md").frontmatter.data, dict)


@given(st.binary(max_size=20))
def test_any_bytes_give_text_or_a_located_problem(data):
    try:
        assert "\r" not in decode_text(data)
    except ProblemError as error:
        assert error.problems[0].line
