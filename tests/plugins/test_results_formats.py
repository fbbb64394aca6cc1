from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from skilltrial.api import ProblemError, ResultsStore, decode_text, open_project
from skilltrial_results_json.formats import Json, Jsonc
from skilltrial_results_yaml.formats import Yaml, Yml

FORMATS = [Json("json"), Jsonc("jsonc"), Yaml("yaml"), Yml("yml")]
AWKWARD = [
    *("no", "N", "null", "~", "", " ", "1.10", "1e5", "0o17", "0x1F", "1_000", "12:30", ".inf"),
    *("2026-06-21", "<<", "=", "a: b", "a #b", "- a", "a ", "\x00\x1b[31m\x7f\x85", "a\r\nb\n"),
    *("\u2028\u2029\ufeff", "é😀", "x" * 2000, "<<<<<<< a\n=======\n>>>>>>> b", "// c", "\x1a"),
]
texts = st.text() | st.sampled_from(AWKWARD)
numbers = st.integers(-(2**53), 2**53) | st.floats(-1e15, 1e15)
values = st.recursive(
    st.none() | st.booleans() | numbers | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=8,
)


def through(form, data):
    return form.load(decode_text(form.dump(data)), Path("results"))


@settings(max_examples=80)
@given(st.dictionaries(texts, values, max_size=3))
def test_any_data_survives_every_format(data):
    for form in FORMATS:
        assert through(form, data) == data
        assert form.dump(through(form, data)) == form.dump(data)


@pytest.mark.parametrize("form", FORMATS, ids=lambda form: form.name)
def test_awkward_text_stays_text(form):
    data = {text: [text] for text in AWKWARD}
    assert through(form, data) == data
    assert through(form, {"lone": "\ud800"}) == {"lone": "\ufffd"}


def test_a_yaml_1_1_reader_sees_the_same_data():
    data = {"texts": AWKWARD, "numbers": [1.2e-05, 1e-9, 3]}
    assert yaml.safe_load(Yaml("yaml").dump(data)) == data


def test_json_is_spelled_as_schema_5_spells_it():
    data = {"z": "<é>&\u2028", "a": [1.0, 1.2e-05, 1e-7, float("nan")], "e": {}}
    assert Json("json").dump(data).decode() == (
        '{\n  "z": "\\u003cé\\u003e\\u0026\\u2028",\n'
        '  "a": [\n    1,\n    0.000012,\n    1e-7,\n    null\n  ],\n  "e": {}\n}\n'
    )


def test_jsonc_and_yaml_open_with_one_comment_line():
    data = {"b": {"d": 1.0, "c": "no"}, "a": "text"}
    comment, _, rest = Jsonc("jsonc").dump(data).partition(b"\n")
    assert comment.startswith(b"//") and rest == Json("json").dump(data)
    comment, _, rest = Yaml("yaml").dump(data).partition(b"\n")
    assert comment.startswith(b"#") and rest == b'a: text\nb:\n  c: "no"\n  d: 1\n'


@pytest.mark.parametrize("form", FORMATS, ids=lambda form: form.name)
def test_a_fault_is_named_with_its_line(form):
    with pytest.raises(ProblemError) as caught:
        form.load('{\n"a": 1,\n"b": ]\n}', Path("results"))
    assert (caught.value.problems[0].path, caught.value.problems[0].line) == (Path("results"), 3)


def test_every_results_file_of_the_corpus_is_saved_again_byte_for_byte(shared, scratch):
    store = ResultsStore(open_project(root=scratch.root))
    paths = sorted((shared / "corpus").rglob("results.json"))
    assert len(paths) == 7
    for path in paths:
        loaded = store.parse(path.read_bytes(), path)
        assert Json("json").dump(loaded.to_data()) == path.read_bytes(), path
        as_yaml = store.parse(Yaml("yaml").dump(loaded.to_data()), path.with_suffix(".yaml"))
        assert Json("json").dump(as_yaml.to_data()) == path.read_bytes(), path
