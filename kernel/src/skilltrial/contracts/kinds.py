"""Whether what an entry point names fits its kind."""

import inspect
from typing import Any

import click

from skilltrial.contracts.assertion import Assertion
from skilltrial.contracts.executor import Executor
from skilltrial.contracts.harness import Harness
from skilltrial.contracts.plugin import API_VERSION
from skilltrial.contracts.provider import Provider
from skilltrial.contracts.reporter import Reporter
from skilltrial.contracts.results_format import ResultsFormat
from skilltrial.contracts.sandbox import Sandbox
from skilltrial.contracts.suite_format import SuiteFormat

_BASES: dict[str, type] = {
    "harness": Harness,
    "assertion": Assertion,
    "sandbox": Sandbox,
    "results_format": ResultsFormat,
    "reporter": Reporter,
    "suite_format": SuiteFormat,
    "provider": Provider,
    "executor": Executor,
}


def misfit(kind: str, plugin: Any) -> str | None:
    """What is wrong with a plugin, or None."""
    version = getattr(plugin, "api_version", API_VERSION)
    if version != API_VERSION:
        return f"was written for API version {version}, and this is version {API_VERSION}"
    if kind == "command" and not isinstance(plugin, click.Command):
        return "is not a click command"
    base = _BASES.get(kind)
    if base and not (isinstance(plugin, type) and issubclass(plugin, base)):
        return f"is not a subclass of skilltrial.api.{base.__name__}"
    if inspect.isabstract(plugin):
        return f"does not implement {', '.join(sorted(plugin.__abstractmethods__))}"
    return None
