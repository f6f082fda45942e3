"""What only `env.unwrapped` has: its spec, and a look inside for studies and tests."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..compute.arrays import Complexes, Ints
from ..envs.environment import Environment
from ..errors import HapsError
from ..estimation.estimators import VaeEstimator
from ..physics.covariance import Covariance
from ..physics.knowledge import Estimate, Knowledge
from .base import ARGUMENTS, Form, fixed_argument
from .plain_spec import plain_spec


class Uncertain(Form):
    """A form that tells how sure it is of the directions that it observes."""

    def covariance(self) -> Covariance:
        """The covariance of the observed direction's error, whichever estimator gave it."""
        self._core.world.require_live("the directions whose covariance this is")
        seen = Estimate._make(values[self._envs] for values in self._core.info_state().estimate)
        return Covariance.of(seen, self.config.array_shape)

    def radius_squared(self, level: float | None = None) -> float:
        """The bound on the VAE's `covariance().distance_squared` that holds with a probability.

        The first call calibrates on held-out draws at this environment's settings, which takes a
        few seconds.

        Args:
            level: that probability. The default is 1 − `outage_target`.
        """
        chosen = 1 - self.config.outage_target if level is None else level
        estimation = self._core.estimation
        if estimation is None or not isinstance(estimation.estimator, VaeEstimator):
            raise HapsError(
                "only the VAE gives an ellipsoid with a calibrated radius: make the environment "
                "with vae=True alone"
            )
        return estimation.estimator.radius_squared(chosen)


class Unwrapped(Uncertain):
    """The innermost form, which the keywords of `parallel_env` describe in full."""

    def __init__(self, core: Environment, render_mode: str | None = None) -> None:
        self._open(core)
        self.metadata = deepcopy(self.metadata)
        self.render_mode = render_mode

    @property
    def unwrapped(self) -> Any:
        return self

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium made this environment, if it did."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # Other libraries assign specs of their own.
        vars(self)["spec"] = plain_spec(spec, self.config) if isinstance(spec, EnvSpec) else spec

    @property
    def threads(self) -> int:
        """How many threads share a step's work on the antennas."""
        return self._core.simulator.threads.count

    @threads.setter
    def threads(self, count: int) -> None:
        raise fixed_argument("threads")

    @property
    def knowledge(self) -> Knowledge:
        """A copy of what the platform knows, with an environment axis in every form."""
        return Knowledge._make(map(np.copy, self._core.downlink.raw.known))

    @property
    def gram(self) -> Complexes:
        """As `NeighborBeamspace.gram`."""
        return self._core.inside().gram

    @property
    def true_channel(self) -> Complexes:
        """The channel that the next `step` meets, in physical units. For oracles and tests.

        It is [user, antenna], or with several platforms [platform, user, antenna]. The vector form
        puts its environments first.
        """
        self._core.world.require_live("the true channel, which has an entry for each antenna")
        fleet = self._core.downlink.raw.fleet
        return fleet.shown(self._core.simulator.truth().channel())[self._envs]

    @property
    def serving_platform(self) -> Ints:
        """Each user's platform in this episode: [user], or [environment, user] in a vector form."""
        return self._core.downlink.raw.fleet.serving[self._envs].copy()


class _FixedArgument:
    """Stands in the class under an argument's name, to refuse an assignment to it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, kind: type) -> Any:
        if env is None:
            return self
        raise AttributeError(f"{kind.__name__} has no attribute {self._name!r}: see its config")

    def __set__(self, env: Any, value: Any) -> None:
        raise fixed_argument(self._name)


for _name in ARGUMENTS - {"max_cycles", "state"}:
    setattr(Unwrapped, _name, _FixedArgument(_name))
