import os
import shutil

import pytest

from tests.support.isolation import BUILD, SHARED, isolate
from tests.support.project import Scratch

OFFLINE = isolate()


def pytest_configure():
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
    settings.load_profile("seeded")


def pytest_report_header():
    return f"network: {'loopback only' if OFFLINE else 'no namespace available here'}"


@pytest.fixture
def scratch(tmp_path):
    return Scratch(tmp_path)


@pytest.fixture
def shared():
    """In CI, its absence is a failure, unless SKILLTRIAL_TEST_WITHOUT_CORPUS waives that."""
    if not SHARED.is_dir():
        required = os.environ.get("CI") and not os.environ.get("SKILLTRIAL_TEST_WITHOUT_CORPUS")
        stop = pytest.fail if required else pytest.skip
        stop("the outside corpus and schemas are not beside this repository")
    return SHARED


@pytest.fixture
def corpus(shared, scratch):
    """Copies a repository of the corpus into the scratch project."""

    def copy(name):
        source = shared / "corpus" / name
        shutil.copytree(source, scratch.root, dirs_exist_ok=True, copy_function=shutil.copyfile)
        for folder, _, _ in os.walk(scratch.root):
            os.chmod(folder, 0o755)
        return scratch

    return copy


@pytest.fixture
def need_agent():
    """Skips the test unless our own set-up installed the agent. In CI, absence is a failure."""

    def need(program):
        if not (BUILD / "agents" / "bin" / program).exists():
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"{program} is not installed: run `make agents`")

    return need
