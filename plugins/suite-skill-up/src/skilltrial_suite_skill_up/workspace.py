"""A case's `context` as the steps that build its workspace."""

import os
import posixpath

from skilltrial.api import CopyStep, GitStep, Source, Step, WriteStep
from skilltrial_suite_skill_up.answers import Answers
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.case import Context


def recipe(
    reading: Reading, context: Context, answers: Answers, *, agent_judge: bool
) -> list[Step]:
    steps: list[Step] = []
    git, fixture, patch = context.git, None, None
    if context.repo_fixture:
        fixture = reading.locate(("context", "repo_fixture"), context.repo_fixture, folder=True)
    if fixture:
        steps.append(CopyStep(source=Source(path=str(fixture), exclude=answers.below(fixture))))
    if git.init or git.checkout or git.remotes:
        remotes = {remote.name: remote.url for remote in git.remotes}
        steps.append(GitStep(remotes=remotes, checkout=git.checkout))
    for path, content in context.files.items():
        first = posixpath.normpath(path).split("/")[0]
        if first in ("", ".", "..") or "\0" in path:
            cause = f'"{path}" is not a file inside the workspace'
            reading.refuse(("context", "files", path), cause, "Use a relative path inside it.")
        else:
            steps.append(WriteStep(path=path, content=content))
    if git.apply_diff:
        patch = reading.locate(("context", "git", "apply_diff"), git.apply_diff)
    # `git diff` needs a commit to show a patch against. skill-up also makes one for an agent judge,
    # and otherwise none: a case may be about making the first.
    has_history = fixture is not None and os.path.exists(fixture / ".git")
    commit = not has_history and bool(patch or (git.init and agent_judge))
    if patch or commit:
        steps.append(GitStep(commit=commit, patch=Source(path=str(patch)) if patch else None))
    return steps
