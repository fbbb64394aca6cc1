"""The tests that every sandbox must pass."""

import os
import shlex
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

import pytest

from skilltrial.contracts.sandbox import (
    MAX_OUTPUT,
    Box,
    Command,
    Completed,
    Exit,
    Policy,
    Sandbox,
    SandboxError,
)
from skilltrial.testing.conformance import Conformance
from skilltrial.testing.scratch import ScratchProject

_PATIENCE = 120
# A daemon that leaves its session where it can, ignores SIGTERM, and shows that it is alive.
_DAEMON = """
beat='trap "" TERM HUP; i=0; while [ $((i += 1)) -lt 3000 ]; do echo >>beats; sleep 0.05; done'
($(command -v setsid) sh -c "$beat" &)
until [ -s beats ]; do sleep 0.05; done
echo started
"""


def _command(box: Box, script: str, timeout: float = _PATIENCE, stdin: bytes = b"") -> Command:
    path = box.environment().get("PATH", os.defpath)
    return Command(("sh", "-c", script), {"PATH": path}, stdin=stdin, timeout=timeout)


def _sh(box: Box, script: str, timeout: float = _PATIENCE, stdin: bytes = b"") -> Completed:
    return box.run(_command(box, script, timeout, stdin))


def _seen_as(box: Box, policy: Policy, path: Path) -> str:
    return shlex.quote(box.path(path) if path.is_relative_to(policy.folder) else str(path))


def _assert_daemon_ended(box: Box) -> None:
    before, after = _sh(box, "wc -c <beats; sleep 0.5; wc -c <beats").stdout.split()
    assert before == after, "a process outlived its command"


class SandboxConformance(Conformance):
    """Runs `sh` in the sandbox called `name`, or in the one that a `sandbox` fixture gives.

    Override the `environment` fixture if the sandbox needs variables of its own. The tests of
    confinement are skipped for a sandbox that says it does not confine.
    """

    kind = "sandbox"

    @pytest.fixture
    def sandbox(self, project: ScratchProject) -> Sandbox:
        found: Sandbox = project.open().plugins.get(self.kind, self.name)
        return found

    @pytest.fixture
    def environment(self) -> Mapping[str, str]:
        return dict(os.environ)

    @pytest.fixture
    def policy(self, tmp_path: Path) -> Policy:
        """One trial among others, beside a project."""
        root = tmp_path.resolve()
        folder = root / "trials" / "ours"
        for name, text in {
            "trials/ours/workspace/given.txt": "given",
            "trials/ours/home/.profile": "",
            "trials/ours/skills/SKILL.md": "skill",
            "trials/theirs/answer.txt": "secret",
            "project/evals/evals.yaml": "secret",
            "project/.env": "secret",
            "project/tool.txt": "tool",
        }.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text, encoding="utf-8")
        hidden = ("trials", "project/evals", "project/.env", "project/absent")
        return Policy(
            folder=folder,
            workspace=folder / "workspace",
            writable=(folder / "workspace", folder / "home"),
            readable=(folder / "skills", folder / "absent"),
            hidden=tuple(root / name for name in hidden),
        )

    @pytest.fixture
    def box(
        self, sandbox: Sandbox, policy: Policy, environment: Mapping[str, str]
    ) -> Iterator[Box]:
        if reason := sandbox.unavailable(environment):
            pytest.skip(f"{sandbox.name} is unavailable: {reason}")
        with sandbox.open(policy, {**environment, "CALLERS_SECRET": "secret"}) as box:
            box.push()
            yield box

    @pytest.fixture
    def confining(self, sandbox: Sandbox) -> None:
        if not sandbox.confines:
            pytest.skip(f"{sandbox.name} does not claim to confine")

    def test_reports_output_errors_and_exit_code(self, box: Box) -> None:
        assert _sh(box, "echo out; echo err >&2; exit 1") == Completed(1, "out\n", "err\n")

    def test_bytes_pass_through_unchanged(self, box: Box) -> None:
        data = bytes(range(256)) * 2048 + b"\r\n\n\nno newline"
        *chunks, ended = box.stream(_command(box, "cat", stdin=data))
        assert ended == Exit(0)
        assert b"".join(chunk for chunk in chunks if isinstance(chunk, bytes)) == data

    def test_input_may_go_unread(self, box: Box) -> None:
        assert _sh(box, "echo done", stdin=b"x" * 500_000) == Completed(0, "done\n", "")

    def test_arguments_and_variables_stay_text(self, box: Box) -> None:
        text = "a 'b' \"c\" $HOME `d` \\ é\n--e"
        argv = ("/bin/sh", "-c", 'printf "%s|" "$TEXT" "$@"', "sh", text, "")
        assert box.run(Command(argv, {"TEXT": text})).stdout == f"{text}|{text}||"

    def test_callers_variables_stay_out(self, box: Box, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setenv("CALLERS_SECRET", "secret")
        seen = _sh(box, "env").stdout
        assert "PATH=" in seen
        assert "CALLERS_SECRET" not in seen

    def test_runs_in_the_workspace_unless_told_otherwise(self, box: Box, policy: Policy) -> None:
        assert _sh(box, "cat given.txt").stdout == "given"
        home = box.path(policy.folder / "home")
        assert box.run(Command(("/bin/sh", "-c", "test -f .profile"), cwd=home)).code == 0

    def test_a_command_that_cannot_start_exits_127(self, box: Box, policy: Policy) -> None:
        assert box.run(Command(("no-such-program",))).code == 127
        assert box.run(Command(("./given.txt",))).code == 127
        assert box.run(Command(("/bin/sh", "-c", ":"), {"A": "b\0c"})).code == 127
        nowhere = box.path(policy.workspace / "absent")
        assert box.run(Command(("/bin/sh", "-c", ":"), cwd=nowhere)).code == 127

    def test_keeps_only_the_end_of_huge_output(self, box: Box) -> None:
        done = _sh(
            box, "head -c 9000000 /dev/zero; head -c 200000 /dev/zero >&2; echo z; echo z >&2"
        )
        assert (len(done.stdout), done.stdout[-2:]) == (MAX_OUTPUT, "z\n")
        assert (len(done.stderr), done.stderr[-2:]) == (64 * 1024, "z\n")

    def test_commands_can_run_side_by_side(self, box: Box) -> None:
        waiting = _command(box, "echo ready; until [ -e go ]; do sleep 0.05; done")
        with closing(box.stream(waiting)) as chunks:
            assert next(chunks) == b"ready\n"
            assert _sh(box, "touch go").code == 0
            assert list(chunks) == [Exit(0)]

    def test_changes_travel_both_ways(self, box: Box, policy: Policy) -> None:
        workspace = policy.workspace
        script = "mkdir -p a/empty; echo 1 >a/run; chmod +x a/run; ln -s a/run link; mv given.txt a"
        assert _sh(box, script).code == 0
        box.pull()
        assert sorted(os.listdir(workspace)) == ["a", "link"]
        assert sorted(os.listdir(workspace / "a")) == ["empty", "given.txt", "run"]
        assert os.access(workspace / "a" / "run", os.X_OK)
        assert os.readlink(workspace / "link") == "a/run"
        (workspace / "a" / "given.txt").unlink()
        (workspace / "a" / "run").write_text("2\n", encoding="utf-8")
        box.push()
        assert _sh(box, "cat link; ls a").stdout == "2\nempty\nrun\n"

    def test_no_process_outlives_its_command(self, box: Box) -> None:
        assert _sh(box, _DAEMON) == Completed(0, "started\n", "")
        _assert_daemon_ended(box)

    def test_a_deadline_ends_a_command_that_ignores_signals(self, box: Box) -> None:
        done = _sh(box, "trap '' TERM INT; sleep 100 && echo survived", timeout=0.5)
        assert (done.timed_out, done.stdout) == (True, "")

    def test_closing_the_stream_ends_every_process(self, box: Box) -> None:
        with closing(box.stream(_command(box, f"{_DAEMON}\nsleep 100"))) as chunks:
            assert next(chunks) == b"started\n"
        _assert_daemon_ended(box)

    def test_closing_the_box_from_another_thread_ends_a_command(self, box: Box) -> None:
        chunks = box.stream(_command(box, "echo started; sleep 100"))
        assert next(chunks) == b"started\n"
        closer = threading.Timer(0.1, box.close)
        started = time.monotonic()
        closer.start()
        with pytest.raises(SandboxError):
            list(chunks)
        closer.join()
        assert time.monotonic() - started < 90

    def test_a_closed_box_runs_nothing(self, box: Box) -> None:
        box.close()
        box.close()
        with pytest.raises(SandboxError):
            box.run(Command(("/bin/sh", "-c", ":")))

    def test_readable_paths_can_be_read(self, box: Box, sandbox: Sandbox, policy: Policy) -> None:
        skill = _seen_as(box, policy, policy.folder / "skills" / "SKILL.md")
        assert _sh(box, f"cat {skill}").stdout == "skill"
        if not sandbox.remote:
            tool = _seen_as(box, policy, policy.folder.parents[1] / "project" / "tool.txt")
            assert _sh(box, f"cat {tool}").stdout == "tool"

    @pytest.mark.usefixtures("confining")
    def test_nothing_is_written_outside(self, box: Box, policy: Policy) -> None:
        root = policy.folder.parents[1]

        def outside() -> dict[Path, bytes | None]:
            paths = (p for p in root.rglob("*") if not p.is_relative_to(policy.workspace))
            return {path: path.read_bytes() if path.is_file() else None for path in paths}

        before = outside()
        script = ""
        for index, path in enumerate(p for p in before if policy.folder / "home" not in p.parents):
            if path != policy.folder / "home" and not policy.workspace.is_relative_to(path):
                seen = _seen_as(box, policy, path)
                script += f"echo x >{seen}; mkdir {seen}/new; touch {seen}.new\n"
                script += f"ln -s {seen} soft{index}; echo x >soft{index}; rm soft{index}\n"
                script += f"ln {seen} hard{index}; echo x >hard{index}; rm -rf {seen}\n"
        assert _sh(box, f"{script}echo done").stdout == "done\n"
        box.pull()
        assert outside() == before, "a write left the sandbox"

    @pytest.mark.usefixtures("confining")
    def test_hidden_paths_cannot_be_read(self, box: Box, policy: Policy) -> None:
        root = policy.folder.parents[1]
        script = ""
        for name in ("trials/theirs/answer.txt", "project/evals/evals.yaml", "project/.env"):
            seen = _seen_as(box, policy, root / name)
            script += f"cat {seen}; ln -sf {seen} link; cat link\n"
        for name in ("trials/theirs", "project/evals"):
            script += f"ls {_seen_as(box, policy, root / name)}\n"
        assert _sh(box, f"{script}echo done").stdout == "done\n", "a hidden path was read"
