"""Files by content hash. A trial names its inputs this way, so it can run on any machine."""

import functools
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from skilltrial.model.recipe import Source
from skilltrial.model.trial import Trial


class Item(NamedTuple):
    """An entry of a tree. `content` is a file's hash or a link's target."""

    path: str
    type: str
    content: str = ""
    executable: bool = False


@dataclass(frozen=True)
class Tree:
    """What a `Source` held. A single file is one item with an empty path."""

    items: tuple[Item, ...]

    @property
    def is_file(self) -> bool:
        return len(self.items) == 1 and not self.items[0].path

    @functools.cached_property
    def encoded(self) -> bytes:
        return json.dumps(self.items).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Tree":
        return cls(tuple(Item(*item) for item in json.loads(data)))


def hash_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def hash_file(path: Path | str) -> str:
    state = hashlib.sha256()
    with open(path, "rb", buffering=0) as file:
        while chunk := file.read(65536):
            state.update(chunk)
    return state.hexdigest()


def sources_in(value: Any) -> Iterator[Source]:
    """Every `Source` in some plain data, in no particular order."""
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            continue
        if isinstance(item, tuple | list):
            waiting += filter(None, item)
        elif isinstance(item, dict):
            waiting += filter(None, item.values())
        elif isinstance(item, Source):
            yield item
        elif isinstance(item, BaseModel):
            waiting += filter(None, item.__dict__.values())


class ContentStore:
    """A folder of files, each named by its SHA-256. It is safe to use from several threads."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._trees: dict[str, Tree] = {}
        folder.mkdir(parents=True, exist_ok=True)

    def path(self, digest: str) -> Path:
        if not digest.isalnum():
            raise ValueError(f"{digest!r} is not a content hash")
        return self._folder / digest

    def has(self, digest: str) -> bool:
        return self.path(digest).exists()

    def read(self, digest: str) -> bytes:
        return self.path(digest).read_bytes()

    def write(self, data: bytes) -> str:
        """Stores some content, and returns its hash."""
        digest = hash_of(data)
        if not self.has(digest):
            draft = self._draft()
            draft.write_bytes(data)
            draft.replace(self.path(digest))
        return digest

    def copy_in(self, path: Path) -> str:
        """Stores a file without holding it in memory, and returns its hash."""
        draft = self._draft()
        shutil.copyfile(path, draft)
        digest = hash_file(draft)
        os.replace(draft, self.path(digest))
        return digest

    def tree(self, source: Source) -> Tree:
        if source.digest not in self._trees:
            self._trees[source.digest] = Tree.decode(self.read(source.digest))
        return self._trees[source.digest]

    def needed(self, trial: Trial) -> set[str]:
        """The hashes that a store must have for a trial to run."""
        sources = list(sources_in(trial))
        files = (i.content for s in sources for i in self.tree(s).items if i.type == "file")
        return {source.digest for source in sources} | set(files)

    def _draft(self) -> Path:
        return self._folder / f".{secrets.token_hex(8)}"


def take_in(store: ContentStore, source: Source) -> Source:
    """Stores files that a plugin on this machine supplies, and returns their pinned source."""
    top = Path(source.path)
    files = [top] if top.is_file() else sorted(p for p in top.rglob("*") if p.is_file())
    items = [
        Item("" if p == top else p.relative_to(top).as_posix(), "file", store.copy_in(p))
        for p in files
    ]
    return source.model_copy(update={"digest": store.write(Tree(tuple(items)).encoded)})
