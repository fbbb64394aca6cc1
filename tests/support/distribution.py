"""Making a package's plugins visible to a scratch project, without the cost of building it."""

import os
import sys
import tomllib


def generate(scratch, kind, name):
    package = scratch.root.parent / f"skilltrial-{name}"
    outcome = scratch.run("plugins", "new", kind, name, package)
    assert outcome.code == 0, outcome
    return package


def install(scratch, package):
    """Does for the scratch project what an editable install does."""
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    site = scratch.root.parent / "site"
    record = site / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    record.mkdir(parents=True, exist_ok=True)
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (record / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
            for group, points in project["entry-points"].items()
        )
    )
    for name, target in project.get("scripts", {}).items():
        module, function = target.split(":")
        lines = (
            f"import sys; sys.path.append({str(package / 'src')!r})",
            f"from {module} import {function}",
        )
        (site / name).write_text("\n".join((f"#!{sys.executable}", *lines, f"{function}()\n")))
        (site / name).chmod(0o755)
    for variable, folders in (("PYTHONPATH", (site, package / "src")), ("PATH", (site,))):
        paths = (*map(str, folders), scratch.env.get(variable))
        scratch.env[variable] = os.pathsep.join(filter(None, paths))
