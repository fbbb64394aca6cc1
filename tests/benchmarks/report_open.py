"""Seconds for the HTML report of 5,000 trials to open in headless Chromium.

The run folder is generated, not run: each trial has a transcript of six tool calls, five verdicts
and a 60-line diff, in seeded random words. The page is made by the real `skilltrial view`.
"""

import json
import random
import statistics
import tempfile
import time
from pathlib import Path

from skilltrial.results import run_folder, stored_trial
from tests.reporters.browser import chromium
from tests.reporters.stored import MODEL, entry, eval_row, store
from tests.support.project import Scratch

SKILLS, CASES = 25, 100
_LOADS = 5
_RANDOM = random.Random(0)
_WORDS = ["".join(_RANDOM.choices("etaoinshrdlu", k=_RANDOM.randint(2, 9))) for _ in range(2000)]


def _words(count):
    return " ".join(_RANDOM.choices(_WORDS, k=count))


def _events():
    yield {"kind": "prompt", "text": _words(40)}
    for call in map(str, range(6)):
        yield {"kind": "tool_call", "id": call, "name": "Bash", "arguments": {"command": _words(8)}}
        yield {"kind": "tool_result", "id": call, "output": _words(150)}
    yield {"kind": "end", "answer": _words(150)}


def _trial(run, skill, case, arm):
    """Writes a trial's folder and its journal line. Returns its row."""
    name, passed = f"{skill}-{case}-{arm}", _RANDOM.random() < 0.7
    verdicts = [{"text": _words(8), "passed": passed, "evidence": _words(25)} for _ in range(5)]
    files = {
        stored_trial.TRANSCRIPT_FILE: json.dumps({"events": list(_events())}),
        stored_trial.CHANGES_FILE: json.dumps([{"path": "notes.md", "change": "added"}]),
        stored_trial.DIFF_FILE: "".join(f"+{_words(8)}\n" for _ in range(60)),
    }
    (run / name).mkdir()
    for file, content in files.items():
        (run / name / file).write_text(content)
    graded = [verdict | {"spec": {"type": "llm"}} for verdict in verdicts]
    result = {"trial_id": name, "status": "pass" if passed else "fail", "graded": graded}
    record = {"skill": skill, "suite": "", "model": MODEL, "tier": "evals", "case": case}
    record |= {"arm": arm, "repeat": 1, "fingerprint": name, "run_fingerprint": name}
    record |= {"folder": name, "finished_at": "", "result": result}
    with (run / run_folder.JOURNAL_FILE).open("a") as journal:
        journal.write(json.dumps({"trial": record}) + "\n")
    return eval_row(case, passed, expectations=verdicts, skilltrial={"fingerprint": name})


def _report(scratch):
    info = {"format": run_folder.RUN_FORMAT}
    run = scratch.write(f".skilltrial/runs/generated/{run_folder.RUN_FILE}", info).parent
    for skill in (f"skill-{number}" for number in range(SKILLS)):
        own, baseline = (
            [_trial(run, skill, f"case-{number}", arm) for number in range(CASES)]
            for arm in ("with_skill", "without_skill")
        )
        store(scratch, skill, evals=entry(own, baseline=baseline))
    done = scratch.run("view", "--out", "report.html")
    assert done.code == 0, done
    return scratch.root / "report.html"


def _open(browser, report):
    """From navigation until the whole file has loaded and the list of cases has been painted."""
    page = browser.new_page()
    began = time.perf_counter()
    page.goto(report.as_uri(), wait_until="load")
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    seconds = time.perf_counter() - began
    assert page.locator("#count").inner_text().startswith(f"{SKILLS * CASES:,} of")
    page.locator("#list button").first.click()
    page.locator(".arm .transcript").nth(1).wait_for()
    page.close()
    return seconds


def measure() -> float:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        report = _report(Scratch(Path(folder)))
        return statistics.median(_open(browser, report) for _ in range(_LOADS))


if __name__ == "__main__":
    print(f"{measure():.2f} s")
