"""Upgrading results of schemas 1 to 4, in memory."""

from typing import Any

from skilltrial.results.model import SCHEMA


def upgrade(data: dict[str, Any]) -> dict[str, Any]:
    """Schema 5 data from older data, where each tier was a top-level map by model."""
    version = data["schema"]
    upgraded = {k: v for k, v in data.items() if k not in ("triggers", "evals", "cases")}
    models: dict[str, dict[str, Any]] = dict(data.get("models") or {})
    for tier, key in (("triggers", "triggers"), ("evals", "cases" if version == 1 else "evals")):
        for model, old in (data.get(key) or {}).items():
            entry = dict(old)
            if tier == "evals" and version < 3:
                entry["results"] = [_early_row(row) for row in entry.get("results") or ()]
                entry["summary"] = _without_input(entry.get("summary") or {})
            for name in ("previous", "baseline"):
                if entry.get(name):
                    entry[name] = _snapshot(entry[name], tier)
            models.setdefault(model, {})[tier] = entry
    return upgraded | {"schema": SCHEMA, "models": models or None}


def _without_input(holder: dict[str, Any]) -> dict[str, Any]:
    """Before schema 3 the input count included cache traffic, so it keeps its own name."""
    measured = dict(holder.get("measured") or {})
    if "input_tokens" not in measured:
        return holder
    measured["input_with_cache"] = measured.pop("input_tokens")
    return holder | {"measured": measured}


def _early_row(old: dict[str, Any]) -> dict[str, Any]:
    row = dict(_without_input(old), id=str(old["id"]))
    if "assertions" in row:
        row["expectations"] = row.pop("assertions")
    if "run_seconds" in row:
        row["timing"] = {"executor_duration_seconds": row.pop("run_seconds")}
    return row


def _snapshot(old: dict[str, Any], tier: str) -> dict[str, Any]:
    convert = _trigger_row if tier == "triggers" else _eval_row
    rows = [convert(key, case) for key, case in sorted((old.get("cases") or {}).items())]
    kept = {key: value for key, value in old.items() if key != "cases"}
    return kept | ({"results": rows} if rows else {})


def _pick(case: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: case[key] for key in keys if case.get(key) is not None}


def _trigger_row(query: str, case: dict[str, Any]) -> dict[str, Any]:
    copied = _pick(case, "hits", "runs", "passed", "avg_run_seconds", "estimate")
    return {"query": query, "should_trigger": False, **copied}


def _eval_row(name: str, case: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {
        "id": name,
        **_pick(case, "passed", "estimate", "measured", "fingerprint"),
    }
    if case.get("errored"):
        row["runtime_error"] = "errored"
    if _pick(case, "assert_passed", "assert_total", "pass_rate"):
        counts = {"passed": case.get("assert_passed") or 0, "total": case.get("assert_total") or 0}
        row["summary"] = {**counts, "failed": 0, **_pick(case, "pass_rate")}
    if case.get("avg_run_seconds") is not None:
        row["timing"] = {"executor_duration_seconds": case["avg_run_seconds"]}
    return row
