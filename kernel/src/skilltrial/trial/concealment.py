"""Hiding from the judge what would tell it the arm or a key, and putting all of it back."""

import os
from collections.abc import Iterable
from pathlib import Path

from skilltrial.base.untrusted import (
    MAX_READ,
    make_folder,
    make_room,
    read_inside,
    remove,
    write_inside,
)
from skilltrial.model.trial import FileChange
from skilltrial.trial.staging import remove_skills
from skilltrial.trial.trial_box import TrialBox


class Concealment:
    """Moves things out of a workspace while a judge reads it, so later checks find it as it was."""

    def __init__(self, box: TrialBox) -> None:
        self._box = box
        self._aside: Path | None = None
        self._moved: dict[str, Path] = {}
        self._cleared: list[str] = []
        self._folders: list[str] = []

    def clear(self, places: Iterable[str]) -> None:
        """Empties the places of skills. Whatever is put there afterwards goes at `restore`."""
        workspace = self._box.workspace
        for place in (place for place in places if place not in self._cleared):
            path = workspace / place
            # A link on the way could lead out of the workspace.
            if path.parent.resolve() == path.parent:
                parents = Path(place).parents[:-1]
                self._folders += [p.as_posix() for p in parents if (workspace / p).is_dir()]
                self._move_aside(place)
            self._cleared.append(place)
            remove_skills(self._box, [place])

    def mask(self, changes: Iterable[FileChange]) -> None:
        """Replaces each file in which the agent wrote a key with a copy that lacks it."""
        workspace = self._box.workspace
        for change in changes:
            path = workspace / change.path
            readable = change.after and path.resolve() == path and path.is_file()
            data = (
                readable and path.stat().st_size <= MAX_READ and read_inside(workspace, change.path)
            )
            if data and (masked := self._box.redactor.data(data)) != data:
                self._move_aside(change.path)
                write_inside(workspace, change.path, masked)

    def restore(self) -> None:
        workspace = self._box.workspace
        remove_skills(self._box, self._cleared)
        for folder in self._folders:
            make_folder(workspace, folder)
        for place, kept in reversed(self._moved.items()):
            kept.rename(make_room(workspace, place))
        if self._aside:
            remove(self._aside)
        self._aside, self._moved, self._cleared, self._folders = None, {}, [], []

    def _move_aside(self, place: str) -> None:
        path = self._box.workspace / place
        if place not in self._moved and os.path.lexists(path):
            self._aside = self._aside or self._box.services.scratch.new_folder()
            self._moved[place] = path.rename(self._aside / str(len(self._moved)))
