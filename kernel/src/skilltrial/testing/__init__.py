"""For plugins' tests: a conformance suite for each kind, a scratch project and a grading context.

It needs pytest, which imports this package at every start for the fixtures `scratch_project` and
`grading_context`. So each name is imported only when it is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from skilltrial.testing.assertion import AssertionConformance as AssertionConformance
    from skilltrial.testing.assertion import Example as Example
    from skilltrial.testing.context import FakeGradingContext as FakeGradingContext
    from skilltrial.testing.harness import HarnessConformance as HarnessConformance
    from skilltrial.testing.reporter import ReporterConformance as ReporterConformance
    from skilltrial.testing.results_format import (
        ResultsFormatConformance as ResultsFormatConformance,
    )
    from skilltrial.testing.rule import RuleConformance as RuleConformance
    from skilltrial.testing.sandbox import SandboxConformance as SandboxConformance
    from skilltrial.testing.scratch import Outcome as Outcome
    from skilltrial.testing.scratch import ScratchProject as ScratchProject
    from skilltrial.testing.suite_format import SuiteFormatConformance as SuiteFormatConformance

_MODULES = {
    "AssertionConformance": "assertion",
    "Example": "assertion",
    "FakeGradingContext": "context",
    "HarnessConformance": "harness",
    "Outcome": "scratch",
    "ReporterConformance": "reporter",
    "ResultsFormatConformance": "results_format",
    "RuleConformance": "rule",
    "SandboxConformance": "sandbox",
    "ScratchProject": "scratch",
    "SuiteFormatConformance": "suite_format",
}
__all__ = list(_MODULES)

pytest.register_assert_rewrite(*(f"{__name__}.{module}" for module in _MODULES.values()))


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"skilltrial.testing has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
