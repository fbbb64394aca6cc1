"""The `cobertura` reporter: eval coverage, with each SKILL.md as a source file."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree as Xml

from skilltrial.api import (
    Report,
    Reporter,
    Skill,
    SkillResults,
    display_path,
    printable,
    write_atomically,
)

_NO_BRANCHES = {"branch-rate": "0", "complexity": "0"}


class Cobertura(Reporter):
    """Covers every skill in the project, so that one with no evals shows as uncovered."""

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        project = report.project
        strict = project.settings.strict or bool(
            project.settings.plugins.get("evaluation", {}).get("strict")
        )
        covered = {
            suite.skill.path
            for results in report.skills
            if _is_covered(report, results, strict=strict)
            for suite in results.home.suites
            if suite.skill
        }
        top = Xml.Element("coverage", version="skilltrial", timestamp=str(_milliseconds(report)))
        Xml.SubElement(Xml.SubElement(top, "sources"), "source").text = "."
        packages = Xml.SubElement(top, "packages")
        classes: dict[str, Xml.Element] = {}
        for skill in sorted(project.skills, key=lambda s: (project.bundle_of(s).name, s.path)):
            bundle = project.bundle_of(skill).name
            if bundle not in classes:
                package = Xml.SubElement(packages, "package", name=printable(bundle))
                classes[bundle] = Xml.SubElement(package, "classes")
            _add_skill(classes[bundle], skill, project.root, covered=skill.path in covered)
        for element in (*top.iter("class"), *packages, top):
            hits = [line.get("hits") == "1" for line in element.iter("line")]
            element.attrib |= {"line-rate": f"{sum(hits) / (len(hits) or 1):.4f}", **_NO_BRANCHES}
        top.attrib |= {"lines-covered": str(sum(hits)), "lines-valid": str(len(hits))}
        top.attrib |= {"branches-covered": "0", "branches-valid": "0"}
        entries = [entry for s in report.skills if s.file for *_, entry in s.file.entries()]
        for caveat in sorted({e.skilltrial.caveat or "" for e in entries if e.skilltrial} - {""}):
            top.insert(0, Xml.Comment(f" {printable(caveat).replace('-', '‐')} "))
        Xml.indent(top)
        path = output / "cobertura.xml"
        output.mkdir(parents=True, exist_ok=True)
        write_atomically(path, Xml.tostring(top, "utf-8", xml_declaration=True) + b"\n")
        return [path]


def _is_covered(report: Report, results: SkillResults, *, strict: bool) -> bool:
    entries = results.file.entries() if results.file else ()
    fresh = [
        state.state == "fresh" and state.row is not None and state.row.status in ("pass", "fail")
        for model, tier, _ in entries
        if tier == "evals"
        for state in report.cases(results, model, tier)
    ]
    return any(fresh) and (all(fresh) or not strict)


def _add_skill(classes: Xml.Element, skill: Skill, root: Path, *, covered: bool) -> None:
    names = {"name": printable(skill.name), "filename": printable(display_path(skill.path, root))}
    element = Xml.SubElement(classes, "class", names)
    Xml.SubElement(element, "methods")
    lines = Xml.SubElement(element, "lines")
    for number in range(1, skill.text.rstrip("\n").count("\n") + 2):
        Xml.SubElement(lines, "line", number=str(number), hits=str(int(covered)), branch="false")


def _milliseconds(report: Report) -> int:
    """The time of the latest run, not of now, so that equal results give an equal file."""
    times = [entry.ran_at for s in report.skills if s.file for *_, entry in s.file.entries()]
    try:
        return int(datetime.fromisoformat(max(times)).timestamp() * 1000)
    except ValueError:
        return 0
