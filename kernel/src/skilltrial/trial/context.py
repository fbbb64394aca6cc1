"""The `GradingContext` that assertions get."""

import functools
import posixpath
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from skilltrial.base.untrusted import remove, write_inside
from skilltrial.contracts.assertion import Files, JudgeConversation
from skilltrial.contracts.sandbox import Completed
from skilltrial.documents.patterns import glob_matches
from skilltrial.model.events import Transcript
from skilltrial.model.suite import JudgeChoice
from skilltrial.model.trial import Feedback, FileChange, Trial, UnmeasurableError
from skilltrial.trial.concealment import Concealment
from skilltrial.trial.judging import Judges
from skilltrial.trial.snapshot import LiveFiles, Snapshot, in_git, unified_diff
from skilltrial.trial.staging import within
from skilltrial.trial.trial_box import TrialBox


class Context:
    """What assertions see of one trial. `observe` brings it up to date after each turn.

    Attributes:
        all_changes: As `changes`, with those in `.git`.
        modes: The permissions that `all_changes` does not tell, by path.
        stage: The index of the stage that is being graded.
        programs: Each program that an assertion asked for, and whether it was there.
    """

    def __init__(
        self,
        box: TrialBox,
        trial: Trial,
        output: Path,
        skill_places: Sequence[str],
        own_files: Sequence[str],
        reports_tool_calls: bool,
    ) -> None:
        self.skill = trial.skill
        self.expected_output = trial.case.expected_output
        self.judge_votes = trial.judge_votes
        self.reports_tool_calls = reports_tool_calls
        self.transcript = Transcript()
        self.answer = ""
        self.all_changes: list[FileChange] = []
        self.modes: dict[str, int] = {}
        self.changes: Sequence[FileChange] = ()
        self.feedback: list[Feedback] = []
        self.judges = Judges(box, trial, output, self._conceal)
        self.stage = 0
        self.programs: dict[str, bool] = {}
        self._box = box
        self._trial = trial
        self._places = skill_places
        self._left_out = _leaving_out(skill_places, own_files)
        self._before = self._after = Snapshot(box.workspace, self._left_out, box.services.content)
        self._before.keep_contents()
        self.before: Files = self._before
        self.workspace: Files = LiveFiles(box.workspace, self._left_out)

    def observe(self, transcript: Transcript) -> None:
        box = self._box
        self.transcript, self.answer = transcript, transcript.answer() or ""
        self._after = Snapshot(box.workspace, self._left_out, box.services.content, self._before)
        self.all_changes = self._after.changes_since(self._before)
        self.modes = self._after.modes_since(self._before)
        self.changes = [change for change in self.all_changes if not in_git(change.path)]
        self.__dict__.pop("diff", None)

    @functools.cached_property
    def diff(self) -> str:
        return unified_diff(self.changes, self._before, self._after)

    def options(self, name: str) -> Any:
        return self._box.services.plugins.options("assertion", name)

    def resource(self, path: str) -> bytes:
        content = self._box.services.content
        return content.read(content.tree(self._trial.resources[path]).items[0].content)

    def provide(self, name: str, data: bytes, *, executable: bool = False) -> str:
        place = write_inside(self._box.grading, name, data, 0o755 if executable else 0o644)
        return self._box.inner.path(place)

    def withdraw(self) -> None:
        """Removes what graders provided, before the agent has another turn."""
        for path in self._box.grading.iterdir():
            remove(path)

    def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str = ".",
        env: Mapping[str, str] | None = None,
        timeout: float | None = None,
    ) -> Completed:
        return self._box.run(argv, cwd=cwd, env=env, timeout=timeout or self._trial.timeout)

    def has_program(self, name: str) -> bool:
        if self._box.sandbox.remote or "/" in name:
            found = self._box.find_program([name]) is not None
        else:
            found = shutil.which(name, path=self._box.env["PATH"]) is not None
        # A name with a slash may be a file that the agent made, and then says nothing of the host.
        if "/" not in name or name.startswith("/"):
            self.programs.setdefault(name, found)
        return found

    def judge(self, files: Mapping[str, bytes]) -> JudgeConversation:
        target = self._trial.judges[self.stage]
        if target is None:
            raise UnmeasurableError("judge", "an assertion asked the judge without being `judged`")
        choice = self._trial.case.stages[self.stage].judge or JudgeChoice()
        return self.judges.start(target, choice, files)

    def remark(self, feedback: Feedback) -> None:
        if feedback not in self.feedback:
            self.feedback.append(feedback)

    def _conceal(self, concealment: Concealment) -> None:
        """The judge may learn neither the arm, nor a key that the agent wrote down."""
        concealment.clear(self._places)
        concealment.mask(self.all_changes)


def _leaving_out(places: Sequence[str], globs: Sequence[str]) -> Callable[[str], bool]:
    is_skill = within(map(posixpath.normpath, places))
    return lambda path: is_skill(path) or any(glob_matches(glob, path) for glob in globs)
