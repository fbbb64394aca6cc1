"""Makes EVALUATION.md and GitHub's summary default reports, and hides the former from agents."""

from pathlib import Path

from skilltrial.api import Defaults, Flag, Project, hook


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
    folders = {project.root, *(s.plugin_folder for s in project.suites if s.plugin_folder)}
    extensions = ("md", *project.plugins.names("results_format"))
    return [folder / f"EVALUATION.{ending}" for folder in sorted(folders) for ending in extensions]
