"""Recognising skill-up's files."""

from pathlib import Path
from typing import Any

from skilltrial.api import Claim, Document, Project, Suite, SuiteFormat
from skilltrial_suite_skill_up.options import SkillUpOptions


class SkillUp(SuiteFormat):
    """skill-up's `eval.yaml`, and other entry files beside it."""

    Options = SkillUpOptions
    dialects = ("skill-up",)

    def matches(self, path: Path) -> bool:
        if not path.name.endswith((".yaml", ".yml")):
            return False
        return path.stem == "eval" or (path.parent.name == "evals" and path.stem != "results")

    def expects(self, path: Path) -> bool:
        return path.name in ("eval.yaml", "eval.yml") and path.parent.name == "evals"

    def claim(self, document: Document, project: Project) -> Claim | None:
        data = document.data if isinstance(document.data, dict) else {}
        cases, given = data.get("cases"), data.get("input")
        lists_files = isinstance(cases, dict) and "files" in cases
        if data.get("schema_version") == "v1alpha1" and (lists_files or "engine" in data):
            return Claim("skill-up", "evals", "it has schema_version v1alpha1", 100)
        if lists_files and ("engine" in data or "schema_version" in data):
            return Claim("skill-up", "evals", "it has cases.files", 90)
        if document.data is None and document.path and self.expects(document.path):
            return Claim("skill-up", "evals", "it has skill-up's name", 10)
        if isinstance(given, dict) and ("prompt" in given or "turns" in given):
            reason = "it is one skill-up case, which runs through its eval.yaml with --eval ID"
            return Claim(None, "evals", reason if document.path in project.paths else "", 60)
        if document.path and document.path.stem == "eval":
            reason = "it lacks skill-up's schema_version and cases.files, so it is another runner's"
            return Claim(None, "evals", reason, 5)
        return None

    def load(self, document: Document, dialect: str, project: Project) -> Suite:
        # Every project loads this module, and only one with such a suite needs the reader.
        from skilltrial_suite_skill_up.loader import load_suite

        return load_suite(document, project, self.options)

    def schemas(self, project: Project) -> dict[str, dict[str, Any]]:
        from skilltrial_suite_skill_up.shapes.case import CaseFile
        from skilltrial_suite_skill_up.shapes.entry import EntryFile

        return {
            "skill-up": EntryFile.model_json_schema(),
            "skill-up-case": CaseFile.model_json_schema(),
        }
