"""Loading a scratch project's suites in this process."""

from skilltrial.api import open_project


def project_of(scratch, *paths, environment=None, **settings):
    named = [scratch.root / path for path in paths]
    return open_project(*named, root=scratch.root, settings=settings, environment=environment or {})


def suite_at(scratch, path, content=None, **settings):
    """The suite that a search finds at `path`, after writing `content` there if it is given."""
    if content is not None:
        scratch.write(path, content)
    suites = project_of(scratch, **settings).suites
    (suite,) = (suite for suite in suites if suite.path == scratch.root / path)
    return suite


def findings(suite):
    return [(problem.line, problem.text) for problem in suite.problems]


def recipe(case, root):
    """A case's steps in short: a copy as `(source, destination)`, any other as its kind."""
    return [
        (step.source.path.removeprefix(str(root)).lstrip("/"), step.to)
        if step.kind == "copy"
        else step.kind
        for step in case.workspace
    ]
