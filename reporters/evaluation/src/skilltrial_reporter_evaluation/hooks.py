"""Makes EVALUATION.md and GitHub's summary default reports, and hides the former from agents."""

from pathlib import Path

from skilltrial.api import Defaults, Flag, Project, hook
from skilltrial_reporter_evaluation.ownership import is_authored


@hook
def defaults() -> Defaults:
    return Defaults(reporters=("evaluation", "github"))


@hook
def flags(command: str) -> list[Flag]:
    stale = Flag(("--stale-results",), "plugins.evaluation.stale_results", hidden=True)
    return [stale] if command in ("run", "report") else []


@hook
def hidden_paths(project: Project) -> list[Path]:
    """They quote assertions and evidence, which are the answers."""
    folders = {project.root, *(s.bundle_folder for s in project.suites if s.bundle_folder)}
    pages = [folder / "EVALUATION.md" for folder in sorted(folders)]
    endings = project.plugins.names("results_format")
    rollups = [page.with_suffix(f".{ending}") for page in pages for ending in endings]
    return [page for page in pages if not is_authored(page)] + rollups
