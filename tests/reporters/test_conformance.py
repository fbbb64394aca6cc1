import pytest

from skilltrial.testing import ReporterConformance

pytestmark = pytest.mark.slow


class TestEveryReporter(ReporterConformance):
    name = "terminal"

    @pytest.fixture(
        autouse=True,
        params=[
            *("terminal", "evaluation", "github", "json", "markdown"),
            *("junit", "cobertura", "html", "skill-creator", "transcript"),
        ],
    )
    def each_reporter(self, request):
        self.name = request.param
