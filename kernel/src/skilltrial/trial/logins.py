"""Carrying the user's login into a throwaway home, and a refreshed token back out."""

import re
import threading
from collections.abc import Iterator
from pathlib import Path

from skilltrial.base.files import write_atomically
from skilltrial.base.untrusted import make_room, read_inside, write_inside
from skilltrial.contracts.harness import Login
from skilltrial.trial.secrets import secrets_among

_TOKEN = re.compile(r"[\w.~+/=-]{24,}")
_WRITING = threading.Lock()


def install_login(login: Login, home: Path) -> None:
    for path, real in login.links.items():
        make_room(home, path).symlink_to(real)
    for path, text in login.files.items():
        write_inside(home, path, text.encode(), 0o600)


def return_login(login: Login, home: Path) -> None:
    """An agent that refreshes its token by renaming a new file replaces our link with that file."""
    for path, real in login.links.items():
        if (home / path).is_symlink() or not real.is_file():
            continue
        try:
            refreshed = read_inside(home, path, limit=1 << 20)
        except ValueError:
            continue
        with _WRITING:
            if refreshed and (home / path).lstat().st_mtime_ns >= real.stat().st_mtime_ns:
                write_atomically(real.resolve(), refreshed, mode=0o600)


def login_secrets(login: Login) -> Iterator[str]:
    """The secret variables' values, and whatever looks like a token in the files."""
    yield from secrets_among(login.env)
    texts = [real.read_text(errors="replace") for real in login.links.values() if real.is_file()]
    for text in (*texts, *login.files.values()):
        yield from (token for token in _TOKEN.findall(text) if re.search(r"\d", token))
