"""Stored results, as any tool that writes schema 5 leaves them, and their suites."""

MODEL = "anthropic/claude-sonnet-4-6"


def eval_row(name, verdict, **more):
    """`verdict` is True, False, "error", "skipped", or one verdict for each repeat."""
    if verdict == "error":
        return {"id": name, "runtime_error": "agent: the endpoint is down", **more}
    if verdict == "skipped":
        return {"id": name, "skilltrial": {"skipped": "needs docker"}, **more}
    if isinstance(verdict, list):
        return eval_row(name, all(verdict), skilltrial={"repeats": verdict}, **more)
    checked = {"text": "says hello", "passed": verdict, "evidence": f"seen in {name}"}
    counts = {"passed": int(verdict), "failed": int(not verdict), "total": 1}
    row = {"id": name, "passed": verdict, "expectations": [checked]}
    return row | {"summary": counts | {"pass_rate": int(verdict)}, **more}


def trigger_row(query, should, hits, **more):
    passed = (hits >= 2) == should
    row = {"query": query, "should_trigger": should, "hits": hits, "runs": 3, "passed": passed}
    return row | more


def snapshot(rows):
    if isinstance(rows, dict):
        rows = [eval_row(*case) for case in rows.items()]
    return {"results": rows, "summary": {"total": len(rows)}}


def entry(rows, model=MODEL, *, baseline=None, previous=None, **more):
    provider, _, name = model.partition("/")
    header = {"provider": provider, "model": name, "display": name, "tool_version": "1"}
    header |= {"ran_at": "2026-01-02T03:04:05Z", "executed": True, "timeout_seconds": 600}
    others = {"baseline": baseline, "previous": previous}
    return header | snapshot(rows) | {k: snapshot(v) for k, v in others.items() if v} | more


def store(scratch, skill="greet", *, plugin="", models=None, **tiers):
    """Writes a skill, suites that hold the rows' cases, and its results. Returns their path."""
    models = models or {MODEL: tiers}
    top = f"plugins/{plugin}/" if plugin else ""
    text = f"---\nname: {skill}\ndescription: Use when asked to {skill}.\n---\nDo it well.\n"
    scratch.write(f"{top}skills/{skill}/SKILL.md", text)
    first = next(iter(models.values()))
    if "evals" in first:
        checks = [{"type": "regex", "pattern": "hello"}]
        cases = [
            {"id": r["id"], "prompt": "Hi.", "assertions": checks}
            for r in first["evals"]["results"]
        ]
        scratch.write(f"{top}evals/{skill}/evals.json", {"evals": cases})
    if "triggers" in first:
        rows = first["triggers"]["results"]
        queries = [{key: row[key] for key in ("query", "should_trigger")} for row in rows]
        scratch.write(f"{top}evals/{skill}/triggers.json", {"triggers": queries})
    results = {"schema": 5, "plugin": plugin or "project", "skill": skill, "models": models}
    return scratch.write(f"{top}evals/{skill}/results.json", results)
