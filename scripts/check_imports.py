"""The import rules: the kernel's layers, no circle at load time, and plugins on the API alone.

It runs import-linter over every member, so that a new plugin is covered without being listed.
"""

import ast
import graphlib
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
KERNEL = ROOT / "kernel/src"
PUBLIC = ("skilltrial.api", "skilltrial.testing")

CONFIG = """
[importlinter]
root_packages =
    skilltrial{plugins}

[importlinter:contract:kernel]
name = The kernel imports no plugin
type = forbidden
source_modules = skilltrial
forbidden_modules ={plugins}

[importlinter:contract:layers]
name = A layer of the kernel imports only those below it
type = layers
containers = skilltrial
exhaustive = true
exhaustive_ignores = __main__
layers =
    testing
    api
    public
    aliases
    cli
    reporting
    sweep | measuring
    engine
    planning
    trial
    project
    contracts
    results
    model
    documents
    base
# These four are for types only: a plugin is handed these objects, and never imports their layers.
ignored_imports =
    skilltrial.contracts.hooks -> skilltrial.project.project
    skilltrial.contracts.suite_format -> skilltrial.project.project
    skilltrial.contracts.executor -> skilltrial.trial.host
    skilltrial.contracts.reporter -> skilltrial.reporting.report

[importlinter:contract:measuring]
name = Measuring reads and writes no stored results
type = forbidden
allow_indirect_imports = true
source_modules =
    skilltrial.engine
    skilltrial.measuring
forbidden_modules =
    skilltrial.project.store
    skilltrial.results.run_folder

[importlinter:contract:apart]
name = Plugins never import one another
type = independence
modules ={plugins}

[importlinter:contract:api]
name = Plugins import only the public API
type = forbidden
allow_indirect_imports = true
source_modules ={plugins}
forbidden_modules ={private}
"""


def listed(names: list[str]) -> str:
    return "".join(f"\n    {name}" for name in sorted(names))


def imported_at_load(path: Path) -> set[str]:
    """The modules that a file may import as it loads. A name that is no module does no harm."""
    names = set()
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return names


def import_circle() -> list[str]:
    """Modules of the kernel that import one another as they load, if there are any."""
    graph = {}
    for path in KERNEL.rglob("*.py"):
        module = ".".join(path.relative_to(KERNEL).with_suffix("").parts)
        graph[module.removesuffix(".__init__")] = imported_at_load(path)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1])
    return []


def main() -> int | str:
    if circle := import_circle():
        return f"The kernel has an import circle: {' <- '.join(circle)}"
    plugins = [path.parent.name for path in ROOT.glob("*/*/src/skilltrial_*/__init__.py")]
    modules = [f"skilltrial.{path.stem}" for path in KERNEL.glob("skilltrial/[a-z]*")]
    private = [name for name in modules if name not in (*PUBLIC, "skilltrial.py")]
    with tempfile.NamedTemporaryFile("w", suffix=".ini") as config:
        config.write(CONFIG.format(plugins=listed(plugins), private=listed(private)))
        config.flush()
        program = Path(sys.executable).with_name("lint-imports")
        return subprocess.call([program, "--no-cache", config.name])


if __name__ == "__main__":
    sys.exit(main())
