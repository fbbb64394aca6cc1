"""The `evaluation` reporter: where EVALUATION.md and the rollup go, and what they may replace."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from skilltrial.api import (
    Project,
    Report,
    Reporter,
    ResultsStore,
    SkillResults,
    open_project,
    write_atomically,
)
from skilltrial_reporter_evaluation.options import EvaluationOptions
from skilltrial_reporter_evaluation.ownership import (
    refuse_to_replace,
    remove_other_formats,
    rollups_in,
)


class Evaluation(Reporter):
    """It covers the whole project, whatever was selected, and returns only files that changed."""

    Options = EvaluationOptions

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        measured_nothing = report.sweep and not (report.sweep.cases or report.sweep.written)
        if measured_nothing or report.project.settings.dry_run or not self.options.write:
            return ()
        files = dict(self._files(report))
        for path in files:
            refuse_to_replace(path, report.project)
        written = []
        for path, content in files.items():
            if not path.is_file() or path.read_bytes().replace(b"\r\n", b"\n") != content:
                write_atomically(path, content)
                written.append(path)
            if path.suffix != ".md":
                remove_other_formats(path, report.project)
        return written

    def _files(self, report: Report) -> Iterator[tuple[Path, bytes]]:
        from skilltrial_reporter_evaluation.document import document
        from skilltrial_reporter_evaluation.rollup import rollup
        from skilltrial_reporter_evaluation.tables import Tables
        from skilltrial_reporter_evaluation.units import as_stored, names_model, units_of

        project, everyone = report.project, as_stored(report.skills, report.project.root)
        stored = units_of(everyone)
        if not stored:
            return
        listed = _configured_models(project) if self.options.stale_results == "drop" else ()
        units = [u for u in stored if any(names_model(t, u.model) for t in listed or ["all"])]
        excluded = sorted({unit.model for unit in stored} - {unit.model for unit in units})
        folders = _bundle_folders(project, everyone, {unit.bundle for unit in units})
        pages = {k: f"{v.relative_to(project.root)}/EVALUATION.md" for k, v in folders.items()}
        tables, extension = Tables(project), _extension(project)
        dump = project.plugins.get("results_format", extension).dump

        whole = document(
            "Skill evaluations", everyone, units, tables, pages=pages, excluded=excluded
        )
        yield project.root / "EVALUATION.md", whole.encode()
        yield project.root / f"EVALUATION.{extension}", dump(rollup(units))
        for bundle, folder in folders.items():
            skills = [skill for skill in everyone if skill.home.bundle == bundle]
            own = [unit for unit in units if unit.bundle == bundle]
            part = document(f"{bundle} evaluations", skills, own, tables, pages={})
            yield folder / "EVALUATION.md", part.encode()
            yield folder / f"EVALUATION.{extension}", dump(rollup(own))


def _configured_models(project: Project) -> Sequence[str]:
    """Config's list, even when `--model` replaces it for one run."""
    if project.origin("models") in ("flag", "variable"):
        project = open_project(root=project.root, environment={})
    return project.settings.models


def _bundle_folders(
    project: Project, skills: Sequence[SkillResults], bundles: set[str]
) -> dict[str, Path]:
    """The bundles that get pages of their own: those alone in a folder below the root."""
    places = {skill.home.bundle: skill.home.suites[0].bundle_folder for skill in skills}
    folders = list(places.values())
    return {
        bundle: folder
        for bundle, folder in sorted(places.items())
        if bundle in bundles and folder and project.root in folder.parents
        if folders.count(folder) == 1 and (len(places) > 1 or folder.parent.name == "plugins")
    }


def _extension(project: Project) -> str:
    present = [] if project.settings.results_format else rollups_in(project.root, project)
    return present[0].suffix[1:] if present else ResultsStore(project).extension()
