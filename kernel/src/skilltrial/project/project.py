"""A project: its root, its settings, and what suite formats and rules need to ask of it."""

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from skilltrial.base.problems import Problem, ProblemError, suggest
from skilltrial.contracts.hooks import Bundle
from skilltrial.documents.document import Document, Keys
from skilltrial.documents.skill_file import Skill
from skilltrial.model.suite import AssertionSpec, Suite
from skilltrial.project import config, discovery
from skilltrial.project.config import Layer, Origin
from skilltrial.project.index import Index, skill_file_in
from skilltrial.project.plugins import Plugins
from skilltrial.project.registry import installed
from skilltrial.project.settings import SINGULARS, Settings


class Project:
    """Made by `open_project`. Skills and suites are read when first asked for.

    Attributes:
        root: The project's folder.
        paths: The projects, skills, suite folders and suite files that were named.
        environment: The caller's variables, with `.env` filling gaps.
        settings: Flags over variables over config. See also `settings_for`.
        plugins: The installed plugins.
        warnings: What was wrong with config, but did not stop it from loading.
    """

    def __init__(
        self,
        root: Path,
        paths: Sequence[Path],
        overrides: Mapping[str, Any],
        environment: Mapping[str, str],
    ) -> None:
        self.root = root
        self.paths = tuple(paths)
        self._given = (dict(overrides), dict(environment))
        self.environment, self.warnings = config.with_dotenv(root, environment)
        self.environment["SKILLTRIAL_PROJECT_ROOT"] = str(root)
        self._above = [
            Layer.of("flag", Document(None, dict(overrides))),
            config.read_variables(self.environment),
        ]
        own = config.read_config(root)
        self._below = [own]
        early = Plugins(config.merge([*self._above, own]))
        for foreign in early.call("read_config", root=root, environment=self.environment):
            self._below.append(Layer.of("foreign", foreign.settings))
            self.warnings.extend(foreign.warnings)
            _check_foreign_options(early, foreign.settings)
        self.settings = config.merge([*self._above, *self._below])
        self.plugins = Plugins(self.settings, own.document)
        self._check_options(own.document)
        self._bundles: dict[Path, Bundle] = {}
        self._suite_settings: dict[str, Settings] = {}

    def reopen(self, settings: Mapping[str, Any] | None = None) -> "Project":
        """The same project as its files are now, with `settings` on top. Raises ProblemError."""
        overrides, environment = self._given
        more = {SINGULARS.get(key, key): value for key, value in (settings or {}).items()}
        given = {SINGULARS.get(key, key): value for key, value in overrides.items()}
        return Project(self.root, self.paths, config.merge_tables(given, more), environment)

    def _check_options(self, document: Document) -> None:
        kinds = installed()
        known = {f"{kind}:{name}" for kind in kinds for name in kinds[kind]}
        known |= {key.partition(":")[2] for key in known}
        for key, table in document.data.get("plugins", {}).items():
            if key not in known:
                remedy = suggest(key, known) or "Install it, or remove the table."
                raise ProblemError(
                    document.problem(("plugins", key), f'unknown plugin "{key}"', remedy)
                )
            wanted, _, name = key.rpartition(":")
            declared = []
            for kind in [wanted] if wanted else [k for k in kinds if name in kinds[k]]:
                try:
                    self.plugins.registry.load(kind, name)
                except ProblemError:
                    declared.append(True)  # A broken plugin matters only to what needs it.
                else:
                    declared.append(bool(type(self.plugins.options(kind, name)).model_fields))
            if table and not any(declared):
                cause = f'the plugin "{key}" takes no options'
                raise ProblemError(document.problem(("plugins", key), cause, "Remove the table."))

    def _layers(self, suite: Suite | None) -> list[Layer]:
        if suite is None:
            return [*self._above, *self._below]
        own = Layer("suite", Document(suite.path, dict(suite.settings)))
        defaults = Layer("default", Document(suite.path, dict(suite.defaults)))
        return [*self._above, own, *self._below, defaults]

    def settings_for(self, suite: Suite | None) -> Settings:
        """Flags, over variables, over the suite file, over config, over the dialect's defaults."""
        if suite is None:
            return self.settings
        key = repr((suite.settings, suite.defaults))
        if key not in self._suite_settings:
            Layer.of("suite", Document(suite.path, dict(suite.settings)))
            self._suite_settings[key] = config.merge(self._layers(suite))
        return self._suite_settings[key]

    def origin(self, key: str, suite: Suite | None = None) -> Origin:
        """Where a setting's value comes from."""
        layers = (layer.origin for layer in self._layers(suite) if key in layer.document.data)
        return next(layers, "default")

    def is_passed(self, key: str) -> bool:
        """Whether a flag or a variable sets a setting, and so no file of the project."""
        return self.origin(key) in ("flag", "variable")

    def blame(self, key: str, problem: Problem, suite: Suite | None = None) -> Problem:
        """A problem with a setting's value, placed at the file and line that set it."""
        for layer in self._layers(suite):
            if key in layer.document.data and problem.path is None:
                return replace(problem, path=layer.document.path, line=layer.document.line((key,)))
        return problem

    @functools.cached_property
    def index(self) -> Index:
        return discovery.build_index(self)

    @property
    def skills(self) -> Sequence[Skill]:
        """Every skill in the project. Fixtures that look like skills are not among them."""
        return self.index.skills

    def skill_at(self, folder: Path) -> Skill | None:
        """The skill whose folder this is."""
        return self.index.skill_at(folder)

    def skill_for(self, suite_file: Path, declared: str | None = None) -> Skill | None:
        """The skill that a suite file is about. Raises ProblemError if several fit equally."""
        return discovery.skill_for(self, suite_file, declared)

    def bundle_of(self, skill: Skill) -> Bundle:
        """The bundle that a skill belongs to, with its sibling skills."""
        if skill.path not in self._bundles:
            bundle = next(self.plugins.call("group_skill", skill=skill, project=self), None)
            self._bundles[skill.path] = bundle or self.index.group_by_folder(skill)
        return self._bundles[skill.path]

    def group(self, skill: Skill) -> Bundle:
        """The old spelling of `bundle_of`."""
        return self.bundle_of(skill)

    @functools.cached_property
    def _found(self) -> tuple[list[Suite], list[Problem]]:
        return discovery.load_suites(self)

    @property
    def suites(self) -> Sequence[Suite]:
        """Every suite in the project, broken ones included."""
        return self._found[0]

    @property
    def notes(self) -> Sequence[Problem]:
        """Files that were passed over, and suite formats that could not be loaded."""
        return self._found[1]

    def assertion(self, document: Document, at: Keys, values: Mapping[str, Any]) -> AssertionSpec:
        """Validates `{"type": ..., **fields}`, found at `at`. Raises ProblemError."""
        fields = dict(values)
        name = str(fields.pop("type", ""))
        try:
            model = self.plugins.assertion(name)
        except ProblemError as error:
            fault = error.problems[0]
            raise ProblemError(
                document.problem((*at, "type"), fault.message, fault.remedy)
            ) from None
        checked = document.validate(model, fields, at)
        dumped = checked.model_dump(mode="json", exclude_unset=True, by_alias=True)
        return AssertionSpec(type=name, fields=dumped)


def _check_foreign_options(plugins: Plugins, document: Document) -> None:
    """A fault is placed in the other tool's file. A plugin that we lack is no fault."""
    for name, table in document.data.get("plugins", {}).items():
        for kind in (kind for kind in installed() if name in plugins.names(kind)):
            try:
                model = getattr(plugins.registry.load(kind, name), "Options", None)
            except ProblemError:
                continue
            if model and model.model_fields:
                document.validate(model, table, ("plugins", name))


def settings_in_files(project: Project) -> Settings:
    """The settings that config gives, whatever flags and variables say."""
    return config.merge(project._below)


def open_project(
    *paths: str | Path,
    root: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    environment: Mapping[str, str] | None = None,
) -> Project:
    """Opens the project that holds `paths`, or the current folder. Raises ProblemError.

    Args:
        paths: Projects, skills, suite folders or suite files to narrow the choice to.
        root: The project's folder. By default it is found by climbing.
        settings: Settings that beat all others, as flags do.
        environment: The variables to read in place of this process's.
    """
    base = _existing(Path(root), Path.cwd()) if root else None
    if base and not base.is_dir():
        raise ProblemError(Problem("the root is not a folder", base, remedy="Name a folder."))
    named = [_existing(Path(path), base or Path.cwd()) for path in paths]
    if base is None:
        start = Path(os.path.commonpath(named)) if named else Path.cwd()
        base = _climb(start if start.is_dir() else start.parent)
    return Project(base, named, settings or {}, os.environ if environment is None else environment)


def _existing(path: Path, fallback: Path) -> Path:
    for candidate in (path, fallback / path):
        if os.path.exists(candidate):
            return candidate.resolve()
    raise ProblemError(Problem("no such file or folder", path, remedy="Check the path."))


def _climb(start: Path) -> Path:
    """The nearest folder with config, else with a repository or a plugin's marker, else a guess."""
    markers = Plugins(Settings()).defaults.root_markers
    marked = None
    home = Path(os.path.expanduser("~"))
    ancestors = [f for f in (start, *start.parents) if f == start or f not in (home, f.parent)]
    for folder in ancestors:
        if config.has_config(folder):
            return folder
        if any(os.path.exists(folder / marker) for marker in markers):
            # A bundle's folder gives way to the marketplace that holds it.
            nested = marked is not None and marked.parent == folder / "plugins"
            marked = folder if marked is None or nested else marked
        if os.path.exists(folder / ".git"):
            return marked or folder
    if marked:
        return marked
    if Path.cwd() in ancestors[1:]:
        return Path.cwd()
    for folder in ancestors[:6]:
        if folder.name == "skills" and folder.parent in ancestors:
            return folder.parent
        if folder.name == "evals" and folder.parent in ancestors:
            inside_skills = skill_file_in(folder.parent) and folder.parent.parent.name == "skills"
            return folder.parents[2] if inside_skills else folder.parent
    return start
