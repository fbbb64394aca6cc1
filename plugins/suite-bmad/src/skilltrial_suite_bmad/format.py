"""The suite format of BMad's eval runner."""

from pathlib import Path
from typing import Any

from pydantic import Field

from skilltrial.api import (
    Claim,
    Document,
    EvalCase,
    PluginOptions,
    Problem,
    ProblemError,
    Project,
    SkillInstall,
    Source,
    Suite,
    SuiteFormat,
    TriggerCase,
    read_document,
)
from skilltrial_suite_bmad import detection, places, shapes
from skilltrial_suite_bmad.cases import lost_checks, read_eval, read_query
from skilltrial_suite_bmad.workspace import Layers

_ADAPTER_NAMES = ("adapter.json", ".bmad-eval-adapter.json")
_TOP_KEYS = frozenset({*shapes.LIST_KEYS, "skill_name", "dialect"})


class BmadFormat(SuiteFormat):
    class Options(PluginOptions):
        adapter: str | None = Field(None, description="A BMad adapter file for every BMad suite.")

    dialects = ("bmad",)

    def matches(self, path: Path) -> bool:
        return path.name in places.SUITE_NAMES

    def expects(self, path: Path) -> bool:
        return self.matches(path) and "evals" in path.parts[-4:-1]

    def claim(self, document: Document, project: Project) -> Claim | None:
        return detection.claim(document, project)

    def load(self, document: Document, dialect: str, project: Project) -> Suite:
        assert document.path
        path, entries = document.path, shapes.entries(document)
        if entries is None:
            remedy = 'Write a list, or put one under "evals" or "cases".'
            raise ProblemError(document.problem((), "the file holds no list of cases", remedy))
        top = document.data if isinstance(document.data, dict) else {}
        declared = top.get("skill_name")
        skill = project.skill_for(path, declared if isinstance(declared, str) else None)
        root = places.marked_root(path, project) or project.root
        layers = Layers(document, skill, root, project, later=shapes.is_later(document))
        queries = shapes.holds_queries(document)
        shared = [] if queries else lost_checks(layers, (), top, _TOP_KEYS)
        if queries:
            layers.findings += document.misspellings((), top, _TOP_KEYS)
        cases: list[TriggerCase | EvalCase] = []
        faults: list[Problem] = []
        for at, item in entries:
            try:
                cases.append(
                    read_query(document, at, item, layers.findings)
                    if queries
                    else read_eval(layers, at, item, shared)
                )
            except ProblemError as error:
                faults += error.problems
        if faults:
            raise ProblemError(*faults, *layers.findings)
        installs = None
        if skill and not queries:
            # BMad copies the skill, so a path that climbs out of it reaches the workspace.
            source = Source(path=str(skill.folder))
            installs = (SkillInstall(name=skill.name, source=source, copied=True),)
        return Suite(
            path,
            dialect,
            "triggers" if queries else "evals",
            skill,
            tuple(cases),
            installs=installs,
            settings=self._adapter_settings(path.parent, project),
            defaults={"timeout": 120, "trigger_mode": "isolated"} if queries else {"timeout": 600},
            problems=tuple(layers.findings),
            on_request=places.outranked(path, skill, root, project),
        )

    def _adapter_settings(self, folder: Path, project: Project) -> dict[str, Any]:
        """An adapter file describes the agent, which the `command` harness then runs."""
        named = self.options.adapter or project.environment.get("BMAD_EVAL_ADAPTER")
        if named:
            path = Path(named).resolve() if Path(named).exists() else project.root / named
        else:
            beside = [name for name in _ADAPTER_NAMES if name in project.index.files_in(folder)]
            if not beside:
                return {}
            path = folder / beside[0]
        adapter = read_document(path)
        if not (
            isinstance(adapter.data, dict) and isinstance(adapter.data.get("invocation"), list)
        ):
            remedy = 'List the program and its arguments, with "{prompt}" among them.'
            raise ProblemError(adapter.problem((), 'the adapter has no "invocation"', remedy))
        return {"harnesses": ["command"], "plugins": {"harness:command": {"bmad": adapter.data}}}
