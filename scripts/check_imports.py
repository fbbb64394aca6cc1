"""Runs import-linter over every member, so that a new plugin is covered without being listed."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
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


def main() -> int:
    plugins = [path.parent.name for path in ROOT.glob("*/*/src/skilltrial_*/__init__.py")]
    modules = [f"skilltrial.{path.stem}" for path in ROOT.glob("kernel/src/skilltrial/[a-z]*")]
    private = [name for name in modules if name not in (*PUBLIC, "skilltrial.py")]
    with tempfile.NamedTemporaryFile("w", suffix=".ini") as config:
        config.write(CONFIG.format(plugins=listed(plugins), private=listed(private)))
        config.flush()
        program = Path(sys.executable).with_name("lint-imports")
        return subprocess.call([program, "--no-cache", config.name])


if __name__ == "__main__":
    sys.exit(main())
