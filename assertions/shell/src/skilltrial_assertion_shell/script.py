"""A script of the suite that decides by its exit code."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from skilltrial.api import (
    Assertion,
    GradingContext,
    Text,
    UnmeasurableError,
    Verdict,
    decode_text,
    shorten,
    strip_ansi,
)
from skilltrial_assertion_shell.endings import broke_down, script_crashed
from skilltrial_assertion_shell.transcript_file import transcript_json

# Linux starts no program with a variable of 128 KiB or more.
_LONGEST_VARIABLE = 131_000
_INTERPRETERS = {".py": "python3", ".js": "node", ".mjs": "node", ".rb": "ruby", ".ps1": "pwsh"}
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class Script(Assertion):
    """A script exits 0. It runs in the workspace, in the sandbox; its output is the evidence."""

    script_path: Text = Field(min_length=1, description="A file of the suite, in any language.")
    timeout_seconds: float = Field(30, gt=0, allow_inf_nan=False, description="Its time limit.")

    def describe(self) -> str:
        return f"script {self.script_path} passes"

    def resources(self) -> Sequence[str]:
        return (self.script_path,)

    def check(self, context: GradingContext) -> Verdict:
        path = Path(self.script_path)
        source = _runnable(context.resource(self.script_path), path)
        script = context.provide(path.name, source, executable=True)
        argv = [*self._launcher(source, context), script]
        transcript = context.provide("transcript.json", transcript_json(context.transcript))
        variables = {
            "EVAL_FINAL_MESSAGE": self._final_message(source, context.answer),
            "EVAL_EXIT_CODE": "0",
            "EVAL_TRANSCRIPT_PATH": transcript,
        }
        done = context.run(argv, env=variables, timeout=self.timeout_seconds)
        if done.timed_out:
            cause = f"{self.script_path} ran past its timeout_seconds of {self.timeout_seconds:g}"
            raise UnmeasurableError("grading", cause, "timeout")
        output = strip_ansi(f"{done.stdout.strip()}\n{done.stderr.strip()}").strip()
        evidence = shorten(output, 4000) or f"exit {done.code}"
        crashed = broke_down(done) or script_crashed(done, script)
        return Verdict(done.code == 0, evidence, final=crashed)

    def _launcher(self, source: bytes, context: GradingContext) -> list[str]:
        """What goes before the script's path. A missing interpreter is no fault of the skill."""
        launcher: list[str] = []
        needed = None
        if source.startswith(b"#!"):
            words = source[2:].partition(b"\n")[0].decode(errors="replace").split()
            if words and Path(words[0]).name == "env":
                words = [word for word in words[1:] if word[0] != "-" and "=" not in word]
            needed = words[0] if words else None
        elif b"\0" not in source:
            shell = "bash" if context.has_program("bash") else "sh"
            needed = _INTERPRETERS.get(Path(self.script_path).suffix.lower(), shell)
            launcher = [needed]
        if needed and not context.has_program(needed):
            cause = f"{self.script_path} needs {needed}, which is not installed"
            raise UnmeasurableError("grading", cause)
        return launcher

    def _final_message(self, source: bytes, answer: str) -> str:
        data = answer.replace("\0", "").encode(errors="replace")
        if len(data) > _LONGEST_VARIABLE and b"EVAL_FINAL_MESSAGE" in source:
            raise UnmeasurableError(
                "grading",
                f"the answer of {len(data)} bytes does not fit in EVAL_FINAL_MESSAGE. "
                f"Have {self.script_path} read it from $EVAL_TRANSCRIPT_PATH",
            )
        return data[:_LONGEST_VARIABLE].decode(errors="ignore")


def _runnable(source: bytes, path: Path) -> bytes:
    """A script as a Windows editor saved it would fail on its first line."""
    if source.startswith(_UTF16):
        source = decode_text(source, path).encode()
    if b"\0" in source:
        return source
    return source.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
