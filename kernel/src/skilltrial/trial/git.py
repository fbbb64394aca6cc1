"""A workspace's repository. git runs only in the sandbox, and gives both arms the same commits."""

import hashlib
import zlib
from collections.abc import Iterable

from skilltrial.model.recipe import GitStep
from skilltrial.trial.site import Site, require_success
from skilltrial.untrusted import make_folder, read_inside, write_inside

_NAME, _EMAIL, _DATE = "skilltrial", "skilltrial@localhost", "1767225600 +0000"
_MESSAGE = "Initial commit"
_ENV = {
    **{f"GIT_{role}_NAME": _NAME for role in ("AUTHOR", "COMMITTER")},
    **{f"GIT_{role}_EMAIL": _EMAIL for role in ("AUTHOR", "COMMITTER")},
    **{f"GIT_{role}_DATE": _DATE for role in ("AUTHOR", "COMMITTER")},
    "GIT_CONFIG_NOSYSTEM": "1",
}
_CONFIG = "[core]\n\trepositoryformatversion = 0\n\tfilemode = true\n\tbare = false\n"
_QUIET = "git -c core.hooksPath=/dev/null -c gc.auto=0 -c maintenance.auto=false"
_COMMIT = f"git add -A && exec {_QUIET} commit -q --allow-empty --no-gpg-sign -m '{_MESSAGE}'"
_CHECKOUT = (
    'if git rev-parse -q --verify HEAD >/dev/null; then git checkout -q "$1" --; '
    'else git checkout -q -b "$1"; fi'
)
# --intent-to-add is what makes `git diff` show a file that the patch created.
_APPLY = "git apply --whitespace=nowarn - && git add --intent-to-add --ignore-removal ."


def apply_git_step(
    site: Site, step: GitStep, ignored: Iterable[str], *, empty: bool, timeout: float | None
) -> None:
    """`empty` says that the workspace holds nothing to commit, so that no git need be started."""

    def shell(what: str, script: str, *arguments: str, stdin: bytes = b"") -> None:
        argv = ("sh", "-c", script, "sh", *arguments)
        require_success(site.run(argv, env=_ENV, stdin=stdin, timeout=timeout), what)

    is_new = not (site.workspace / ".git").exists()
    if is_new:
        for folder in ("objects", "refs/heads", "refs/tags"):
            make_folder(site.workspace, f".git/{folder}")
        write_inside(site.workspace, ".git/HEAD", b"ref: refs/heads/main\n")
        write_inside(site.workspace, ".git/config", _CONFIG.encode())
    ignore(site, ignored)
    for name, url in step.remotes.items():
        script = 'git remote add -- "$1" "$2" 2>/dev/null || git remote set-url -- "$1" "$2"'
        shell(f"adding the remote {name}", script, name, url)
    if step.checkout:
        shell(f"git checkout {step.checkout}", _CHECKOUT, step.checkout)
    if step.commit and empty and is_new and not step.checkout:
        _commit_nothing(site)
    elif step.commit:
        shell("git commit", _COMMIT)
    if step.patch:
        content = site.machine.content
        shell("git apply", _APPLY, stdin=content.read(content.tree(step.patch).items[0].content))


def ignore(site: Site, paths: Iterable[str]) -> None:
    """Keeps the skills out of `git status`, where they would tell the arms apart."""
    repository = site.workspace / ".git"
    if repository.is_dir() and not repository.is_symlink():
        known = read_inside(site.workspace, ".git/info/exclude") or b""
        lines = [line for path in paths if (line := f"/{path}".encode()) not in known.splitlines()]
        if lines:
            write_inside(site.workspace, ".git/info/exclude", b"\n".join([known, *lines, b""]))


def _commit_nothing(site: Site) -> None:
    def store(kind: str, text: str) -> str:
        data = f"{kind} {len(text)}\0{text}".encode()
        name = hashlib.sha1(data, usedforsecurity=False).hexdigest()
        write_inside(site.workspace, f".git/objects/{name[:2]}/{name[2:]}", zlib.compress(data))
        return name

    who = f"{_NAME} <{_EMAIL}> {_DATE}"
    text = f"tree {store('tree', '')}\nauthor {who}\ncommitter {who}\n\n{_MESSAGE}\n"
    write_inside(site.workspace, ".git/refs/heads/main", f"{store('commit', text)}\n".encode())
