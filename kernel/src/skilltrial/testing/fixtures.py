"""The fixtures that pytest loads from our entry point."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from skilltrial.testing.context import FakeGradingContext
    from skilltrial.testing.scratch import ScratchProject


@pytest.fixture
def scratch_project(tmp_path_factory: pytest.TempPathFactory) -> "ScratchProject":
    """An empty `ScratchProject`."""
    from skilltrial.testing.scratch import ScratchProject

    return ScratchProject(tmp_path_factory.mktemp("scratch"))


@pytest.fixture
def grading_context(
    tmp_path_factory: pytest.TempPathFactory,
) -> Callable[..., "FakeGradingContext"]:
    """Call it with the keyword arguments of `FakeGradingContext` to get one."""
    from skilltrial.testing.context import FakeGradingContext

    def make(**trial: Any) -> FakeGradingContext:
        return FakeGradingContext(tmp_path_factory.mktemp("trial"), **trial)

    return make
