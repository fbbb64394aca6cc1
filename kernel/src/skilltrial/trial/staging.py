"""Building a workspace from its recipe."""

import posixpath
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from skilltrial.base.untrusted import make_folder, make_room, remove, write_inside
from skilltrial.contracts.harness import Harness
from skilltrial.model.recipe import (
    CopyStep,
    GitStep,
    RunStep,
    SkillInstall,
    SkillsStep,
    Source,
    WriteStep,
)
from skilltrial.model.suite import McpServer
from skilltrial.model.trial import Trial, UnmeasurableError
from skilltrial.trial import environment
from skilltrial.trial.content import take_in
from skilltrial.trial.git import apply_git_step, ignore
from skilltrial.trial.secrets import passed_secrets, secrets_among
from skilltrial.trial.trial_box import TrialBox, require_success


def stage(box: TrialBox, trial: Trial, harness: type[Harness] | Harness) -> list[str]:
    """Builds the workspace. Returns the places in it that belong to skills, in either arm."""
    case = trial.case
    by_name = [entry for entry in box.services.settings.env if "=" not in entry]
    passed = environment.requested([*case.required_env, *by_name], box.services.environment)
    box.add_variables(passed)
    box.redactor.add(passed_secrets(passed))
    for name, value in case.env.items():
        box.add_variables({name: environment.expand(value, box.env)})
    box.add_variables(environment.requested(box.services.settings.env, box.services.environment))
    if case.arm_variable:
        box.env[case.arm_variable] = trial.arm

    places = [skill_place(skill, harness) for skill in trial.skills]
    if trial.skill and not places:
        places.append(f"{harness.skill_folder}/{trial.skill}")
    elsewhere = [skill.target for skill in trial.skills if skill.target]
    ignored = [harness.skill_folder, *elsewhere, *harness.own_files]
    steps = list(case.workspace)
    if not any(isinstance(step, SkillsStep) for step in steps):
        steps.append(SkillsStep())
    empty = True
    for step in steps:
        if isinstance(step, CopyStep):
            copy_source(box, step.source, box.workspace, step.to, step.keep_modes, within(places))
        elif isinstance(step, WriteStep) and not within(places)(posixpath.normpath(step.path)):
            mode = 0o755 if step.executable else 0o644
            write_inside(box.workspace, step.path, step.content.encode(), mode)
        elif isinstance(step, RunStep):
            done = box.run((_shell(box), "-c", step.command), timeout=trial.timeout)
            require_success(done, f"the set-up step `{step.command}`")
        elif isinstance(step, GitStep):
            apply_git_step(box, step, ignored, empty=empty, timeout=trial.timeout)
        elif isinstance(step, SkillsStep):
            remove_skills(box, places)
            install_skills(box, trial.skills, harness)
        empty = empty and isinstance(step, SkillsStep | GitStep)
    if not empty:
        ignore(box, ignored)
    return places


def _shell(box: TrialBox) -> str:
    return "sh" if box.sandbox.remote else shutil.which("bash", path=box.env["PATH"]) or "sh"


def within(places: Iterable[str]) -> Callable[[str], bool]:
    """A test of whether a relative path is one of some places, or below one."""
    prefixes = tuple(f"{posixpath.normpath(place)}/" for place in places)
    return lambda path: f"{path}/".startswith(prefixes)


def skill_place(skill: SkillInstall, harness: type[Harness] | Harness) -> str:
    return posixpath.normpath(skill.target or f"{harness.skill_folder}/{skill.name}")


def install_skills(
    box: TrialBox, skills: Iterable[SkillInstall], harness: type[Harness] | Harness
) -> None:
    for skill in skills:
        place = skill_place(skill, harness)
        unlinkable = harness.copies_skills or box.sandbox.remote or sys.platform == "win32"
        copied = skill.copied or unlinkable
        folder, to = (box.workspace, place) if copied else (box.skills, skill.name)
        make_room(folder, to).mkdir()
        if skill.source:
            copy_source(box, skill.source, folder, to)
        else:
            write_inside(folder, f"{to}/SKILL.md", (skill.text or "").encode())
        if not copied:
            make_room(box.workspace, place).symlink_to(folder / to)


def remove_skills(box: TrialBox, places: Iterable[str]) -> None:
    """Also removes the folders that held nothing else, so that no trace tells the arms apart."""
    for place in places:
        path = box.workspace / place
        if path.parent.resolve() != path.parent:
            continue
        if path.parent.is_dir():
            remove(path)
        for parent in path.parents:
            if parent == box.workspace or not parent.is_dir() or any(parent.iterdir()):
                break
            parent.rmdir()


def copy_source(
    box: TrialBox,
    source: Source,
    folder: Path,
    to: str,
    keep_modes: bool = True,
    protected: Callable[[str], bool] = lambda path: False,
) -> None:
    content = box.services.content
    tree = content.tree(source)
    if tree.is_file and posixpath.normpath(to) == ".":
        to = posixpath.basename(source.path)
    for item in tree.items:
        path = posixpath.normpath(posixpath.join(to, item.path))
        if protected(path):
            continue
        if item.type == "folder":
            make_folder(folder, path)
        elif item.type == "link":
            make_room(folder, path).symlink_to(item.content)
        else:
            place = make_room(folder, path)
            shutil.copyfile(content.path(item.content), place)
            place.chmod(0o755 if item.executable and keep_modes else 0o644)


def prepare_server(box: TrialBox, server: McpServer, index: int) -> McpServer:
    """An MCP server as a harness can start it."""
    if server.mock is not None:
        real = next(box.services.plugins.call("expand_mcp_server", server=server), None)
        if real is None:
            cause = f'no installed plugin could serve the mocked MCP server "{server.name}"'
            raise UnmeasurableError("setup", cause)
        server = real
    if server.files:
        if not server.files.digest:
            server = server.model_copy(
                update={"files": take_in(box.services.content, server.files)}
            )
        assert server.files
        single = box.services.content.tree(server.files).is_file
        name = posixpath.basename(server.files.path) if single else "."
        copy_source(box, server.files, make_folder(box.support, str(index)), name)
    python = "python3" if box.sandbox.remote else sys.executable
    files = box.inner.path(box.support / str(index))
    variables = {**box.services.environment, **box.env}
    used = environment.references([server.url or "", *server.env.values()])
    box.redactor.add(secrets_among({n: variables.get(n, "") for n in used}))
    box.redactor.add(variables.get(n) for n in environment.references(server.headers.values()))

    def placed(text: str) -> str:
        return text.replace("{files}", files).replace("{python}", python)

    def filled(values: Mapping[str, str]) -> dict[str, str]:
        return {name: environment.fill(value, variables) for name, value in values.items()}

    return McpServer(
        name=server.name,
        command=server.command and placed(server.command),
        args=tuple(map(placed, server.args)),
        env=filled(server.env),
        url=server.url and environment.fill(server.url, variables),
        headers=filled(server.headers),
    )
