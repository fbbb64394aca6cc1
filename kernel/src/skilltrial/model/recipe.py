"""How a workspace is built: ordered steps over files that are named by path, then by hash."""

from typing import Annotated, Literal

from pydantic import Field

from skilltrial.documents.scalars import InnerPath
from skilltrial.model.base import Data


class Source(Data):
    """A file or folder on the author's disk. Suite formats give `path`; a sweep adds `digest`.

    `include` and `exclude` are globs relative to a folder. Exclusion wins, and excluding a folder
    excludes all below it. A `project_copy` stays out of fingerprints, and the kernel leaves out of
    it all that the agent may not see.
    """

    path: str
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    project_copy: bool = False
    digest: str = ""


class CopyStep(Data):
    """Copies a file to the path `to`, or lays a folder's contents over the folder `to`."""

    kind: Literal["copy"] = "copy"
    source: Source
    to: InnerPath = "."
    keep_modes: bool = True


class WriteStep(Data):
    """Writes a text file."""

    kind: Literal["write"] = "write"
    path: InnerPath
    content: str
    executable: bool = False


class GitStep(Data):
    """Makes the workspace a repository if it is none, then does the rest in field order.

    `checkout` creates the branch only in a repository with no commit. `commit` commits all files.
    `patch` is applied and left uncommitted, so that `git diff` shows it, new files included.
    """

    kind: Literal["git"] = "git"
    remotes: dict[str, str] = Field(default_factory=dict)
    checkout: str | None = None
    commit: bool = False
    patch: Source | None = None


class RunStep(Data):
    """Runs shell text in the sandbox. A non-zero exit makes the trial an error."""

    kind: Literal["run"] = "run"
    command: str


class SkillsStep(Data):
    """Installs the skills, replacing what is in their place. Without one, they go in last."""

    kind: Literal["skills"] = "skills"


Step = Annotated[CopyStep | WriteStep | GitStep | RunStep | SkillsStep, Field(discriminator="kind")]


class SkillInstall(Data):
    """A skill to put in a workspace. Its top-level `evals/` and suite files are always left out.

    Either `source` is its folder, or `text` is the whole SKILL.md of a stand-in. `target` is a
    workspace path to use in place of the harness's skill folder. A `copied` skill lies in the
    workspace itself, and not behind a link, so paths that climb out of it reach the workspace.
    """

    name: InnerPath
    source: Source | None = None
    text: str | None = None
    target: InnerPath | None = None
    copied: bool = False
