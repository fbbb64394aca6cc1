import pytest
from referencing.exceptions import Unresolvable

from skilltrial.testing import AssertionConformance, Example
from skilltrial_json.query import JsonQuery
from skilltrial_json.schema import JsonSchema

SCHEMA = {"type": "object", "required": ["items"]}
IN_FILES = {"path": "a.json", "schema": "shape.yaml"}
SHAPE = {"shape.yaml": "type: array"}


class TestJsonSchema(AssertionConformance):
    name = "json_schema"
    examples = (
        Example({"schema": SCHEMA}, passed=True, answer='Here:\n```json\n{"items": []}\n```'),
        Example({"schema": SCHEMA}, passed=False, answer="{}"),
        Example({"schema": {"type": "number"}}, passed=False, answer="NaN"),
        Example(IN_FILES, passed=True, files={"a.json": "[]"}, resources=SHAPE),
        Example(IN_FILES, passed=False, answer="[]", resources=SHAPE),
    )


class TestJsonQuery(AssertionConformance):
    name = "json_query"
    examples = (
        Example({"query": "a[0].b", "equals": 1}, passed=True, answer='{"a": [{"b": 1.0}]}'),
        Example({"query": "a", "equals": [1]}, passed=False, answer='{"a": [true]}'),
        Example({"query": "a == `null`", "equals": True}, passed=True, answer="{}"),
        Example({"query": "length(a)", "equals": 0}, passed=False, answer="{}"),
    )


def test_what_is_not_json_cannot_pass_by_negation(grading_context):
    verdict = JsonQuery(query="a", equals=1).check(grading_context(answer="Sorry"))
    assert (verdict.passed, verdict.final) == (False, True)


@pytest.mark.parametrize(("answer", "final"), [('{"b": 1}', True), ('{"a": 2}', False)])
def test_a_query_that_finds_nothing_cannot_pass_by_negation(grading_context, answer, final):
    verdict = JsonQuery(query="a", equals=1).check(grading_context(answer=answer))
    assert (verdict.passed, verdict.final) == (False, final)


def test_a_remote_reference_is_not_fetched(grading_context, scripted_model):
    schema = JsonSchema(schema={"$ref": f"{scripted_model({}).url}/schema.json"})
    with pytest.raises(Unresolvable) as unresolved:
        schema.check(grading_context(answer="{}"))
    assert "HTTPError" not in str(unresolved.getrepr())


def test_run_checks_places_a_faulty_schema_and_query(scratch_project):
    scratch_project.skill("greet")
    scratch_project.write(
        "evals/greet/evals.yaml",
        """
        evals:
          - id: a
            prompt: Hello
            assertions:
              - {type: json_schema, schema: {type: objet}}
              - {type: json_query, query: "a[", equals: 1}
        """,
    )
    outcome = scratch_project.run("run", "checks")
    assert outcome.code != 0
    assert "evals.yaml:5" in outcome.text and "invalid JSON Schema" in outcome.text
    assert "evals.yaml:6" in outcome.text and "invalid JMESPath" in outcome.text
