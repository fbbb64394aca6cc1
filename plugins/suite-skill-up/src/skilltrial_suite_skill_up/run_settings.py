"""The limits, retries, baseline and reports of `eval.yaml`, as settings."""

from typing import Any

from skilltrial.api import suggest
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.entry import EntryFile, Report


def dialect_defaults(reading: Reading) -> dict[str, Any]:
    formats = [name for name in reading.project.plugins.names("reporter") if name == "json"]
    return {"baseline": False, "jobs": 1, "timeout": 300, "max_turns": 12, "formats": formats}


def run_settings(reading: Reading, entry: EntryFile) -> dict[str, Any]:
    """Only what the file states: zero, like an absent key, leaves the default."""
    limits, retry = entry.cases.defaults, entry.cases.retry_policy
    values = {
        "timeout": limits.timeout_seconds if limits.timeout_seconds > 0 else None,
        "max_turns": limits.max_turns or None,
        "jobs": entry.cases.parallelism or None,
        "retries": retry.max_retries,
        "retry_on": ["transient", *retry.retry_on] if retry.max_retries else None,
        "baseline": entry.benchmark.enabled,
        "formats": _formats(reading, entry.report),
    }
    return {key: value for key, value in values.items() if value is not None}


def _formats(reading: Reading, report: Report) -> list[str] | None:
    if not (report.formats or report.artifacts):
        return None
    installed = reading.project.plugins.names("reporter")
    wanted = [*(report.formats or ["json"]), *(["transcript"] if report.artifacts else [])]
    for name in wanted:
        if name not in installed:
            remedy = suggest(name, installed) or "Install its reporter, or remove it."
            reading.warn(("report", "formats"), f'the report "{name}" cannot be written', remedy)
    return [name for name in dict.fromkeys(wanted) if name in installed]
