"""The suite format of the native, evolve and skill-creator dialects."""

import os
import re
from pathlib import Path
from typing import Any

from skilltrial.api import (
    DOCUMENT_SUFFIXES,
    Claim,
    Document,
    EvalCase,
    ProblemError,
    Project,
    Settings,
    SkillInstall,
    Source,
    Suite,
    SuiteFormat,
    Tier,
    TriggerCase,
    as_text,
    suggest,
)
from skilltrial_suite_native import authored, detection
from skilltrial_suite_native.envelope import LIST_KEYS, Envelope, folded, open_envelope, tier_of
from skilltrial_suite_native.evals import read_evals
from skilltrial_suite_native.extensions import SUITE_SETTINGS, TOP_EXTENSIONS
from skilltrial_suite_native.misplaced import drop_misshapen, note_strays
from skilltrial_suite_native.reading import Reading
from skilltrial_suite_native.triggers import read_triggers
from skilltrial_suite_native.workspace import Workspace

_NAME = re.compile(
    r"(?:evals(?:[-_.].+)?|.+[-_.]evals|.*trigger.*|eval[-_]set|.+[-_]queries|cases)"
    r"\.(?:jsonc?|ya?ml)",
    re.IGNORECASE,
)
_TOP_KEYS = frozenset({*authored.Header.model_fields, *LIST_KEYS, "skill", "name"})


class NativeFormat(SuiteFormat):
    dialects = detection.DIALECTS

    def matches(self, path: Path) -> bool:
        if not _NAME.fullmatch(path.name):
            return False
        # These folders hold a CI service's own triggers and jobs.
        return not any(part in (".github", ".gitlab", ".circleci") for part in path.parts[-3:-1])

    def expects(self, path: Path) -> bool:
        stem = path.stem.lower()
        if stem == "evals":
            return self.matches(path)
        clear = stem in ("triggers", "trigger-eval", "trigger-cases", "eval_set", "eval_queries")
        return clear and "evals" in path.parts[-4:-1] and self.matches(path)

    def claim(self, document: Document, project: Project) -> Claim | None:
        assert document.path
        return detection.claim(document, project, expected=self.expects(document.path))

    def load(self, document: Document, dialect: str, project: Project) -> Suite:
        assert document.path
        reading = Reading(document, document.path, dialect, project)
        envelope = open_envelope(document)
        if envelope is None:
            raise _no_cases(reading)
        tier = tier_of(envelope, reading.path.name)
        header = _header(reading, envelope, tier)
        reading.skill = project.skill_for(reading.path, header.skill_name)
        _check_name(reading, header)
        _refuse_twin(reading)
        cases: tuple[TriggerCase | EvalCase, ...] = (
            read_triggers(reading, envelope)
            if tier == "triggers"
            else read_evals(reading, envelope, folded(header.defaults))
        )
        installs = _installs(reading, header)
        _note_overlay(reading, cases)
        if reading.faults:
            raise ProblemError(*dict.fromkeys((*reading.faults, *reading.findings)))
        return Suite(
            reading.path,
            dialect,
            tier,
            reading.skill,
            cases,
            installs=installs,
            settings=header.settings,
            defaults=_defaults(dialect, tier),
            only_models=header.models or _models_of_evals(reading, tier),
            private=tuple(project.root / path for path in header.hide),
            problems=tuple(dict.fromkeys(reading.findings)),
            on_request=_imported(reading) if tier == "evals" else "",
        )

    def schemas(self, project: Project) -> dict[str, dict[str, Any]]:
        from skilltrial_suite_native.schemas import suite_schemas

        return suite_schemas(project)


def _defaults(dialect: str, tier: Tier) -> dict[str, Any]:
    if tier == "triggers":
        return {"timeout": 120}
    return {"timeout": 600} if dialect == "skill-creator" else {"timeout": 600, "max_turns": 20}


def _no_cases(reading: Reading) -> ProblemError:
    key = "triggers" if "trigger" in reading.path.name.lower() else "evals"
    data = reading.document.data
    if not isinstance(data, dict):
        return reading.fault((), "the file holds no cases", f'List them under "{key}".')
    if key in data:
        return reading.fault((key,), f'"{key}" is not a list', "Write the cases as a list.")
    near = next((written for written in data if suggest(written[:100], [key], cutoff=0.7)), None)
    remedy = f'Is "{near}" meant to be "{key}"?' if near else "Add it, with a list of cases."
    return reading.fault((near,) if near else (), f'"{key}" is missing', remedy)


def _header(reading: Reading, envelope: Envelope, tier: Tier) -> authored.Header:
    top = dict(envelope.top)
    if tier == "evals":
        note_strays(reading, (), top, _TOP_KEYS)
    else:
        reading.note_unknown((), top, _TOP_KEYS)
    drop_misshapen(reading, (), top, TOP_EXTENSIONS)
    for key in LIST_KEYS:
        if key != envelope.key and isinstance(top.get(key), list) and top[key]:
            reading.not_honoured(
                (), key, f'Only "{envelope.key}" is read. Move it to its own file.'
            )
    values = {key: value for key, value in top.items() if key in authored.Header.model_fields}
    if isinstance(as_text(top.get("skill")), str):
        values.setdefault("skill_name", top["skill"])
    if reading.dialect != "native" and values.get("dialect") not in detection.DIALECTS:
        values.pop("dialect", None)
    with reading.collecting():
        header = reading.document.validate(authored.Header, values)
        for key in header.settings.keys() - SUITE_SETTINGS:
            remedy = suggest(key, SUITE_SETTINGS) or "Set it in skilltrial.toml, or remove it."
            cause = f'a suite cannot set "{key}"'
            reading.faults.append(reading.document.problem(("settings", key), cause, remedy))
        if known := {k: v for k, v in header.settings.items() if k in SUITE_SETTINGS}:
            reading.document.validate(Settings, known, ("settings",))
        return header
    return authored.Header()


def _check_name(reading: Reading, header: authored.Header) -> None:
    skill, named = reading.skill, header.skill_name
    if skill and named and named not in (skill.name, skill.declared_name):
        cause = f'the suite names the skill "{named}", but its place ties it to "{skill.name}"'
        reading.warn(("skill_name",), cause, "Correct one of them.", "suite-skill-name")


def _refuse_twin(reading: Reading) -> None:
    path = reading.path
    if reading.dialect != "skill-creator" and path.stem in ("evals", "triggers"):
        names = reading.project.index.files_in(os.path.dirname(path))
        twins = [path.stem + suffix for suffix in DOCUMENT_SUFFIXES if path.stem + suffix in names]
        if len(twins) > 1:
            cause = f"this folder holds both {' and '.join(twins)}"
            reading.faults.append(reading.document.problem((), cause, "Keep one."))


def _note_overlay(reading: Reading, cases: tuple[TriggerCase | EvalCase, ...]) -> None:
    """A BMad suite that gains a typed assertion changes dialect, and loses its overlays."""
    overlay = os.path.join(os.path.dirname(reading.path), "setup")
    evals = [case for case in cases if isinstance(case, EvalCase)]
    if evals and os.path.isdir(overlay):
        copies = (step for case in evals for step in case.workspace if step.kind == "copy")
        if not any(step.source.path.startswith(overlay) for step in copies):
            cause = f"the setup folder is not laid over the workspace in {reading.dialect} suites"
            remedy = 'Copy it in a "setup" step, or add "dialect": "bmad".'
            reading.warn((), cause, remedy, "suite-not-honoured")


def _installs(reading: Reading, header: authored.Header) -> tuple[SkillInstall, ...] | None:
    if header.skills is None:
        return None
    workspace = Workspace(reading)
    with reading.collecting():
        installs = workspace.installs(("skills",), header.skills)
        if workspace.errors:
            raise reading.fault(("skills",), "a skill to install is missing", "Check its path.")
        skill = reading.skill
        listed = [install.source.path for install in installs if install.source]
        if skill is None or os.path.realpath(skill.folder) in listed:
            return installs
        return (SkillInstall(name=skill.name, source=Source(path=str(skill.folder))), *installs)
    return None


def _models_of_evals(reading: Reading, tier: Tier) -> tuple[str, ...]:
    """An evals file's `models` limits that skill's triggers too."""
    if tier == "triggers" and (evals := detection.sibling(reading.path, "evals", reading.project)):
        models = folded(evals.data).get("models") if isinstance(evals.data, dict) else None
        models = [models] if isinstance(models, str) else models
        if isinstance(models, list):
            return tuple(model for model in models if isinstance(model, str))
    return ()


def _imported(reading: Reading) -> str:
    """An `evals.json` beside a skill-up suite is often what that suite was imported from."""
    if reading.path.name == "evals.json" and not reading.project.settings.dialect:
        entry = detection.sibling(reading.path, "eval", reading.project)
        if entry and isinstance(entry.data, dict) and {"schema_version", "cases"} <= {*entry.data}:
            return "runs only when named, as a skill-up suite is beside it"
    return ""
