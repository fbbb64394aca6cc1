import json
import shutil

import pytest
from filelock import FileLock

from skilltrial.testing import Outcome
from tests.reporters.swept import FORMATS, write_project
from tests.support.project import Scratch


@pytest.fixture(scope="session")
def _sweep(tmp_path_factory, worker_id):
    """One sweep serves every test, on every worker."""
    base = tmp_path_factory.getbasetemp()
    shared = (base if worker_id == "master" else base.parent) / "reporters-sweep"
    shared.mkdir(exist_ok=True)
    record = shared / "outcome.json"
    with FileLock(shared / "lock"):
        if not record.exists():
            shutil.rmtree(shared / "scratch", ignore_errors=True)
            scratch = Scratch(shared / "scratch")
            write_project(scratch)
            models = ("--model", "scripted/demo", "--judge-model", "scripted/demo")
            done = scratch.run("run", *models, "--format", FORMATS, "--output-dir", "out")
            record.write_text(json.dumps([done.code, done.stdout, done.stderr, str(scratch.root)]))
    return json.loads(record.read_text())


@pytest.fixture
def swept(_sweep, scratch):
    """A copy of the swept project. `printed` is what the run printed, and `out` its reports."""
    *printed, root = _sweep
    shutil.copytree(root, scratch.root, dirs_exist_ok=True, symlinks=True)
    scratch.printed, scratch.out = Outcome(*printed), scratch.root / "out"
    return scratch


@pytest.fixture
def validate(shared):
    """Checks data against one of evolve's schemas."""
    from jsonschema import Draft202012Validator
    from referencing import Registry, Resource

    paths = (shared / "schemas" / "evolve").glob("*.schema.json")
    schemas = {path.name.partition(".")[0]: json.loads(path.read_text()) for path in paths}
    registry = Registry().with_resources(
        (schema["$id"], Resource.from_contents(schema)) for schema in schemas.values()
    )
    return lambda name, data: Draft202012Validator(schemas[name], registry=registry).validate(data)
