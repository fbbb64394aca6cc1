"""The `route_model` hook: a plugin's gateway between an agent and its model."""

import contextlib
from collections.abc import Iterator

from skilltrial.contracts.provider import Endpoint
from skilltrial.model.trial import Phase, Target, Trial, UnmeasurableError
from skilltrial.project.plugins import Plugins


@contextlib.contextmanager
def routed(
    plugins: Plugins, endpoint: Endpoint, target: Target, trial: Trial, phase: Phase
) -> Iterator[Endpoint]:
    """The endpoint to give an agent: a gateway's, or `endpoint` itself if no plugin offers one.

    A gateway that fails is an error. Going on without it would hand the agent the real key.
    """
    try:
        offers = plugins.call("route_model", endpoint=endpoint, target=target, trial=trial)
        with next(offers, None) or contextlib.nullcontext() as route:
            if not isinstance(route, Endpoint | None):
                raise TypeError("it gave no Endpoint")
            yield route or endpoint
    except (Exception, SystemExit) as error:
        raise UnmeasurableError(phase, f"the route to the model failed: {error}") from error
