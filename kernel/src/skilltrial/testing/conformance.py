"""What the conformance suites share."""

from typing import ClassVar

import pytest

from skilltrial.project.registry import Registry
from skilltrial.testing.scratch import ScratchProject

# Each part has broken some format: markup, a formula, terminal escapes, a path, a line break.
AWKWARD = "=1+1 <b>&amp;</b> \"q\" 's' | \\ `x` {{y}} ../z é 😀 \x1b[31m\x07\r\n# no: 1.10\u2028"


class Conformance:
    """Subclass a suite as `Test...`. The plugin must be installed.

    Attributes:
        name: The name of the plugin's entry point.
        config: The text of `skilltrial.toml`, for a plugin that needs options.
    """

    kind: ClassVar[str]
    name: str
    config: str = ""

    @pytest.fixture
    def project(self, tmp_path_factory: pytest.TempPathFactory) -> ScratchProject:
        """A project with the skill `greet`."""
        return self._new_project(tmp_path_factory)

    @classmethod
    def _new_project(cls, folders: pytest.TempPathFactory) -> ScratchProject:
        project = ScratchProject(folders.mktemp(cls.kind))
        project.write("skilltrial.toml", cls.config)
        project.skill("greet")
        return project

    def test_is_installed_and_loads(self, project: ScratchProject) -> None:
        name = self.name.partition(":")[0]
        assert Registry().load(self.kind, name)
        assert project.open().plugins.options(self.kind, name).model_json_schema()
