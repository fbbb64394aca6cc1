"""`expect` as a stage whose failure spares the judge."""

from typing import Any

from skilltrial.api import Keys, Stage
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.shared import Expect

DEFAULTS_AT: Keys = ("cases", "defaults", "expect")


def gate(suite: Reading, defaults: Expect, case: Reading, own: Expect) -> list[Stage]:
    """Lists are joined, the defaults first. The case's `exit_code` and `golden_file` win."""

    def joined(key: str) -> list[str]:
        return list(dict.fromkeys([*getattr(defaults, key), *getattr(own, key)]))

    def place(key: str, *, is_own: bool) -> tuple[Reading, Keys]:
        return (case, ("expect", key)) if is_own else (suite, (*DEFAULTS_AT, key))

    checks: list[tuple[Reading, Keys, str, dict[str, Any]]] = []
    for key, name, field in (
        ("must_contain", "output_contains", "all"),
        ("must_not_contain", "output_contains", "not"),
        ("files_exist", "files_exist", "paths"),
        ("files_not_exist", "files_not_exist", "paths"),
    ):
        if items := joined(key):
            checks.append((*place(key, is_own=bool(getattr(own, key))), name, {field: items}))
    code = defaults.exit_code if own.exit_code is None else own.exit_code
    if code is not None:
        where = place("exit_code", is_own=own.exit_code is not None)
        checks.append((*where, "exit_code", {"code": code}))
    wanted = {
        (item.path, item.content): place("file_contains", is_own=block is own)
        for block in (defaults, own)
        for item in block.file_contains
    }
    for (path, content), where in wanted.items():
        checks.append((*where, "file_contains", {"path": path, "content": content}))
    if golden := own.golden_file or defaults.golden_file:
        reading, at = place("golden_file", is_own=bool(own.golden_file))
        reading.locate(at, golden)
        checks.append((reading, at, "golden_file", {"path": golden}))
    specs = [spec for file, at, name, fields in checks for spec in file.assertion(at, name, fields)]
    return [Stage(name="expect", assertions=tuple(specs), halts=True)] if specs else []
