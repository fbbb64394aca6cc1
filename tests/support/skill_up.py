"""Writing skill-up suites into a scratch project."""

import yaml

ENTRY = {
    "schema_version": "v1alpha1",
    "environment": {"type": "none"},
    "engine": {"name": "claude_code"},
}
SKILL = "---\nname: notes\ndescription: Use when writing release notes.\n---\nBe brief.\n"


def write_suite(scratch, files, /, **entry):
    """Writes the skill `notes`. `files` maps each case's name to it; the name is its prompt too."""
    scratch.write("notes/SKILL.md", SKILL)
    for name, case in files.items():
        text = case if isinstance(case, str) else dump({"input": {"prompt": name}, **case})
        scratch.write(f"notes/evals/cases/{name}.yaml", text)
    cases = {"files": [f"evals/cases/{name}.yaml" for name in files], **entry.pop("cases", {})}
    return scratch.write("notes/evals/eval.yaml", dump({**ENTRY, "cases": cases, **entry}))


def dump(data):
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True)


def rule_judge(*success, failure=()):
    return {"type": "rule_based", "success": list(success), "failure": list(failure)}


def says(*texts):
    return {"output_contains": {"all": list(texts)}}
