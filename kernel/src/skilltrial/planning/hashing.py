"""Turning the author's files into content hashes, once for a sweep."""

import functools
import hashlib
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from skilltrial.base.digest import digest_of
from skilltrial.base.problems import Problem, ProblemError
from skilltrial.documents.patterns import glob_matches
from skilltrial.documents.skill_file import read_skill
from skilltrial.model.recipe import SkillInstall, Source
from skilltrial.model.suite import Case, Suite
from skilltrial.model.trial import Trial
from skilltrial.project.hidden_paths import HiddenPaths, is_dotenv
from skilltrial.project.index import CACHE_NAMES, TOOL_FOLDERS, skill_file_in
from skilltrial.project.project import Project
from skilltrial.trial.content import ContentStore, Item, Tree, hash_file, hash_of, sources_in

Value = TypeVar("Value")

_LARGEST_TEXT = 16 * 1024 * 1024
_NEVER_COPIED = TOOL_FOLDERS - {"node_modules"}


def is_cache(path: str) -> bool:
    parts = path.split("/")
    return path.endswith(".pyc") or any(p in CACHE_NAMES or p == "node_modules" for p in parts)


def fields_set_in(model: BaseModel) -> list[tuple[str, Any]]:
    """The fields that differ from their defaults, so that adding one makes no stored row stale."""
    values = model.__dict__
    return [(n, values[n]) for n, usual in _defaults(type(model)) if values[n] != usual]


@functools.cache
def _defaults(model: type[BaseModel]) -> list[tuple[str, Any]]:
    return [
        (name, field.get_default(call_default_factory=True))
        for name, field in model.model_fields.items()
        if name not in Case.model_fields
    ]


class SourceHasher:
    """Pins the author's files to their content hashes, reading each once.

    Its methods raise ProblemError for a file that cannot be read.
    """

    def __init__(self, project: Project) -> None:
        self.project = project
        self.hidden_paths = HiddenPaths(project)
        self._pinned: dict[tuple[Source, str | None], Source] = {}
        self._trees: dict[str, Tree] = {}
        self._origins: dict[str, Path] = {}
        self._hashes: dict[Path, str] = {}
        self._digests: dict[str, str] = {}

    def pin(self, value: Value, skill: str = "") -> Value:
        """A copy of some plain data in which every `Source` has its digest.

        A project copy leaves out every copy of `skill`.
        """
        pinned: Any = value
        if isinstance(value, SkillInstall) and value.source:
            pinned = value.model_copy(update={"source": self._source(value.source, None)})
        elif isinstance(value, Source):
            pinned = self._source(value, skill if value.project_copy else "")
        elif isinstance(value, BaseModel) and any(sources_in(value)):
            pinned = value.model_copy(update={k: self.pin(v, skill) for k, v in value})
        elif isinstance(value, tuple):
            pinned = tuple(self.pin(item, skill) for item in value)
        return pinned  # type: ignore[no-any-return]

    def resource(self, suite: Suite, path: str) -> Source:
        """A file that an assertion reads."""
        for base in suite.bases or (suite.folder,):
            place = Path(os.path.realpath(base / path))
            inside = place.is_relative_to(self.project.root) or place.is_relative_to(base.resolve())
            if inside and place.is_file():
                return self._source(Source(path=str(place)), "")
        raise ProblemError(Problem(f"the file {path} is missing", remedy="Check its path."))

    def digest(self, source: Source) -> str:
        """A digest of a pinned source's content, whatever its line endings and cache files."""
        if source.digest not in self._digests:
            self._digests[source.digest] = digest_of(
                [
                    (i.path, i.executable, self._text_hash(i) if i.type == "file" else i.content)
                    for i in self._trees[source.digest].items
                    if i.type != "folder" and not is_cache(i.path)
                ]
            )
        return self._digests[source.digest]

    def plain(self, value: Any) -> Any:
        """Pinned data as JSON, ready for a digest."""
        if isinstance(value, str):
            return value.replace("\r\n", "\n")
        if isinstance(value, dict):
            return {key: self.plain(item) for key, item in value.items()}
        if isinstance(value, tuple | list):
            return [self.plain(item) for item in value]
        if isinstance(value, Source):
            return "project" if value.project_copy else self.digest(value)
        if isinstance(value, BaseModel):
            return {name: self.plain(item) for name, item in fields_set_in(value)}
        return value

    def copy_skill(self, folder: Path, to: Path) -> None:
        """Copies what an agent would get of a skill: no suite, result or secret."""
        to.mkdir(parents=True)
        for item in self._trees[self._source(Source(path=str(folder)), None).digest].items:
            if item.type == "folder":
                (to / item.path).mkdir()
            elif item.type == "link":
                (to / item.path).symlink_to(item.content)
            else:
                shutil.copyfile(self._origins[item.content], to / item.path)
                (to / item.path).chmod(0o755 if item.executable else 0o644)

    def publish(self, trials: Iterable[Trial], store: ContentStore) -> None:
        """Copies the trials' files, so that an edit during the sweep changes none of them."""
        for digest in {source.digest for trial in trials for source in sources_in(trial)}:
            tree = self._trees[digest]
            store.write(tree.encoded)
            for item in tree.items:
                if item.type == "file" and not store.has(item.content):
                    origin = self._origins[item.content]
                    if store.copy_in(origin) != item.content:
                        cause = "this file changed while the sweep was being planned"
                        raise ProblemError(Problem(cause, origin, remedy="Run again."))

    def _text_hash(self, item: Item) -> str:
        origin = self._origins[item.content]
        if origin.stat().st_size > _LARGEST_TEXT or b"\0" in (data := origin.read_bytes()):
            return item.content
        return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()

    def _source(self, source: Source, without: str | None) -> Source:
        """Pins a source. A project copy lacks the skill `without`, which is None for a skill."""
        key = (source, without)
        if key not in self._pinned:
            top = Path(os.path.realpath(source.path))
            try:
                if top.is_dir():
                    items = tuple(_Walk(self, source, top, without).items(top, "", (top,)))
                elif top.is_file():
                    items = (self.file(top, ""),)
                else:
                    raise ProblemError(Problem(f"{source.path} is missing, or is not a file"))
            except OSError as error:
                raise ProblemError(f"cannot read {error.filename}: {error.strerror}") from None
            tree = Tree(items)
            self._trees[digest := hash_of(tree.encoded)] = tree
            self._pinned[key] = source.model_copy(update={"digest": digest})
        return self._pinned[key]

    def file(self, path: Path, name: str) -> Item:
        if path not in self._hashes:
            self._hashes[path] = hash_file(path)
            self._origins[self._hashes[path]] = path
        return Item(name, "file", self._hashes[path], bool(path.stat().st_mode & stat.S_IXUSR))


class _Walk:
    """Lists a folder.

    A link that stays inside is kept, and one that leads to the project's other files is replaced
    by them. Any other link is left out, as it could bring in a secret.
    """

    def __init__(
        self, hasher: SourceHasher, source: Source, top: Path, without: str | None
    ) -> None:
        self._hasher = hasher
        self._source = source
        self._top = top
        self._without = without
        self._is_skill = without is None
        self._guarded = self._is_skill or source.project_copy
        self._answers = hasher.hidden_paths.answers

    def items(self, folder: Path, prefix: str, trail: tuple[Path, ...]) -> Iterator[Item]:
        for name in sorted(os.listdir(folder)):
            path, relative = folder / name, prefix + name
            if self._is_left_out(path, relative):
                continue
            if path.is_symlink():
                target = Path(os.path.realpath(path))
                if target.is_relative_to(self._top) and folder.is_relative_to(self._top):
                    if self._is_included(relative):
                        yield Item(relative, "link", os.path.relpath(target, folder))
                    continue
                if not self._may_follow(target, trail):
                    continue
                path = target
            if path.is_dir():
                if self._is_included(relative):
                    yield Item(relative, "folder")
                yield from self.items(path, f"{relative}/", (*trail, path))
            elif path.is_file() and self._is_included(relative):
                yield self._hasher.file(path, relative)

    def _is_included(self, relative: str) -> bool:
        if not self._source.include:
            return True
        places = (relative, *(parent.as_posix() for parent in Path(relative).parents[:-1]))
        return any(glob_matches(glob, place) for glob in self._source.include for place in places)

    def _is_left_out(self, path: Path, relative: str) -> bool:
        if any(glob_matches(glob, relative) for glob in self._source.exclude):
            return True
        if not self._guarded:
            return False
        name = path.name
        if name in _NEVER_COPIED or name in CACHE_NAMES or is_dotenv(name) or path in self._answers:
            return True
        if self._is_skill:
            return relative == "evals" or os.path.exists(f"{path}/pyvenv.cfg")
        return self._is_the_skill(path)

    def _is_the_skill(self, path: Path) -> bool:
        """Where the project's root is the skill's folder, only SKILL.md can be told apart."""
        if path.parent == self._top and path.name.lower() == "skill.md":
            found: Path | None = path
        else:
            found = skill_file_in(path)
        if found and path.name == self._without:
            return True
        skill = read_skill(found) if found else None
        return bool(skill and self._without in (skill.name, skill.declared_name))

    def _may_follow(self, target: Path, trail: tuple[Path, ...]) -> bool:
        root = self._hasher.project.root
        if self._source.project_copy or not target.is_relative_to(root):
            return False
        if any(folder.is_relative_to(target) for folder in trail):
            return False
        if any(part in _NEVER_COPIED or is_dotenv(part) for part in target.relative_to(root).parts):
            return False
        return not self._is_skill or self._answers.isdisjoint((target, *target.parents))
