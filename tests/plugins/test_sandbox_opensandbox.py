import io
import json
import os
import subprocess
import sys
import tarfile

import pytest

from skilltrial.api import Command, Policy, SandboxError
from skilltrial.testing import SandboxConformance
from skilltrial_sandbox_opensandbox import archive
from skilltrial_sandbox_opensandbox.options import OpenSandboxOptions
from skilltrial_sandbox_opensandbox.sandbox import OpenSandbox
from tests.support.opensandbox_server import StandIn
from tests.support.processes import eventually

pytest.importorskip("opensandbox")


@pytest.fixture
def server():
    with StandIn() as server:
        yield server


@pytest.fixture
def trial(tmp_path):
    workspace = tmp_path / "workspace"
    workspace.mkdir()
    return Policy(tmp_path, workspace, (workspace,))


def remote(**options):
    return OpenSandbox("opensandbox", OpenSandboxOptions(**options))


def sh(box, script, **env):
    return box.run(Command(("sh", "-c", script), {**box.environment(), **env}, timeout=120))


@pytest.mark.slow
class TestConformance(SandboxConformance):
    name = "opensandbox"

    @pytest.fixture
    def environment(self, server):
        yield server.environment
        assert not server.running


@pytest.mark.filterwarnings("ignore:use_server_proxy")
def test_every_option_reaches_the_server(server, trial):
    sandbox = remote(
        template="example/image:1",
        entrypoint=["sleep", "infinity"],
        workspace_mount="/srv/my work",
        metadata={"team": "docs"},
        extensions='{"profile": "ci"}',
        network_policy="allow_declared",
        allowed_egress=["*.example.com"],
        sandbox_timeout_seconds="90",
        use_server_proxy=True,
    )
    with sandbox.open(trial, server.environment) as box:
        assert sh(box, "pwd; echo $FROM_IMAGE").stdout == "/srv/my work\nyes\n"
    expected = {
        "image": {"uri": "example/image:1"},
        "entrypoint": ["sleep", "infinity"],
        "metadata": {"team": "docs"},
        "extensions": {"profile": "ci"},
        "timeout": 90,
        "networkPolicy": {
            "defaultAction": "deny",
            "egress": [{"action": "allow", "target": "*.example.com"}],
        },
    }
    assert {key: server.created[0][key] for key in expected} == expected
    assert not server.running


def test_commands_follow_the_published_api_and_hold_no_key(server, trial, shared):
    import jsonschema
    import yaml

    api = yaml.safe_load((shared / "schemas/opensandbox/execd-api.yaml").read_text())
    schema = api["components"]["schemas"]["RunCommandRequest"] | {"additionalProperties": False}
    with remote().open(trial, server.environment) as box:
        log = sh(box, "cat /tmp/requests.jsonl", KEY="agent-key").stdout
        assert sh(box, "grep -rl agent-ke[y] /tmp").stdout == ""
    assert log and "agent-key" not in log
    for line in log.splitlines():
        jsonschema.validate(json.loads(line), schema)


def test_links_pipes_and_unreadable_files_survive_the_journey(server, trial):
    (trial.folder / "skill").write_text("skill\n")
    (trial.workspace / "absolute").symlink_to(trial.folder / "skill")
    (trial.workspace / "relative").symlink_to("../skill")
    with remote().open(trial, server.environment) as box:
        script = "cat absolute relative; mkfifo pipe; ln -s /etc out; echo a >a; ln a b; chmod 0 a"
        assert sh(box, script).stdout == "skill\nskill\n"
        box.pull()
    assert (trial.workspace / "relative").resolve() == trial.folder / "skill"
    assert os.readlink(trial.workspace / "absolute") == str(trial.folder / "skill")
    assert (trial.workspace / "pipe").is_fifo() and (trial.workspace / "out").is_symlink()
    assert (trial.workspace / "b").read_text() == "a\n"


@pytest.mark.parametrize(
    "members",
    [
        [("../outside/new", tarfile.REGTYPE, "")],
        [("{outside}/new", tarfile.REGTYPE, "")],
        [("link", tarfile.SYMTYPE, "../outside"), ("link/new", tarfile.REGTYPE, "")],
        [("link", tarfile.SYMTYPE, "../outside/new"), ("link", tarfile.REGTYPE, "")],
        [("link", tarfile.SYMTYPE, "../outside"), ("link", tarfile.DIRTYPE, "")],
        [("hard", tarfile.LNKTYPE, "../outside/kept")],
    ],
)
def test_an_archive_cannot_reach_outside_its_folder(trial, members):
    outside = trial.folder / "outside"
    outside.mkdir()
    (outside / "kept").touch()
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, kind, target in members:
            member = tarfile.TarInfo(name.format(outside=outside))
            member.type, member.linkname = kind, target
            tar.addfile(member)
    packed.seek(0)
    with pytest.raises((ValueError, FileExistsError)):
        archive.unpack(packed, trial.workspace, lambda link, target: target)
    assert os.listdir(outside) == ["kept"]


def test_a_container_that_never_gets_ready_is_removed(server, trial):
    server.healthy = False
    with pytest.raises(SandboxError, match="could not start"):
        remote(ready_timeout_seconds=1).open(trial, server.environment)
    assert server.created and not server.running


def test_a_container_that_dies_is_an_error_and_no_exit_code(server, trial):
    with remote().open(trial, server.environment) as box:
        chunks = box.stream(Command(("/bin/sh", "-c", "echo started; sleep 100")))
        next(chunks)
        server.running["box1"][0].kill()
        with pytest.raises(SandboxError):
            list(chunks)


def test_a_refused_key_is_named_and_not_shown(server, trial):
    with pytest.raises(SandboxError, match="wrong key") as caught:
        remote().open(trial, server.environment | {"OPENSANDBOX_API_KEY": "mistaken"})
    assert "mistaken" not in str(caught.value)


@pytest.mark.slow
def test_the_container_is_removed_when_the_runner_is_killed(server, trial):
    program = f"""
import os, pathlib
from skilltrial.api import Policy
from skilltrial_sandbox_opensandbox.sandbox import OpenSandbox
workspace = pathlib.Path({str(trial.workspace)!r})
box = OpenSandbox("opensandbox").open(Policy(workspace.parent, workspace), os.environ)
os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", program], env=os.environ | server.environment)
    assert server.created
    eventually(lambda: not server.running)


def test_says_what_is_missing(monkeypatch):
    named = {"OPENSANDBOX_BASE_URL": "http://127.0.0.1:1"}
    assert "OPENSANDBOX_BASE_URL" in remote().unavailable({})
    assert "OPENSANDBOX_API_KEY" in remote().unavailable(named)
    named["OPENSANDBOX_API_KEY"] = "key"
    assert "JSON" in remote().unavailable(named | {"OPENSANDBOX_EXTENSIONS": "["})
    assert remote().unavailable(named) is None
    monkeypatch.setitem(sys.modules, "opensandbox", None)
    assert "extra `opensandbox`" in remote().unavailable(named)
