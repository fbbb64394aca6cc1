"""The `scripted_model` fixture. pytest loads this module at every start, so it imports late."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from skilltrial_provider_scripted.script import ScriptSource
    from skilltrial_provider_scripted.server import ScriptedServer


@pytest.fixture
def scripted_model() -> Iterator[Callable[["ScriptSource"], "ScriptedServer"]]:
    """Call it with a script to get a running `ScriptedServer`, which is closed after the test."""
    from skilltrial_provider_scripted.server import ScriptedServer

    with ExitStack() as servers:
        yield lambda script: servers.enter_context(ScriptedServer(script))
