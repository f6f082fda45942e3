"""What only `env.unwrapped` has: its spec, and a look inside for studies and tests."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..compute.arrays import Complexes, Ints
from ..envs.environment import Environment
from ..errors import HapsError
from ..estimation.estimators import VaeEstimator
from ..physics import uncertainty
from ..physics.knowledge import Knowledge
from .base import ARGUMENTS, Form, fixed_argument
from .plain_spec import plain_spec


class Uncertain(Form):
    """A form that tells how sure it is of the directions that it observes."""

    def covariance(self) -> uncertainty.Covariance:
        """The covariance of the observed direction's error: the VAE's, or the raw report's."""
        self._core.world.require_live("the directions whose covariance this is")
        seen = self._core.info_state()
        now = self._own_copy(seen.known_by_link)
        if self._core.estimation is None:
            return uncertainty.report_covariance(self.config, now)
        estimator = self._vae_estimator()
        assert estimator.known
        return estimator.vae.covariance(self.config, self._own_copy(estimator.known), now.age_slots)

    def radius_squared(self, level: float | None = None) -> float:
        """The bound on the VAE's `covariance().distance_squared` that holds with a probability.

        The first call calibrates on held-out draws at this environment's settings, which takes a
        few seconds.

        Args:
            level: that probability. The default is 1 − `outage_target`.
        """
        chosen = 1 - self.config.outage_target if level is None else level
        return self._vae_estimator().radius_squared(chosen)

    def _vae_estimator(self) -> VaeEstimator:
        estimation = self._core.estimation
        if estimation is None or not isinstance(estimation.estimator, VaeEstimator):
            raise HapsError(
                "only the VAE gives an ellipsoid, and any other estimator only the trace of its "
                "covariance, which is observed: make the environment with vae=True alone"
            )
        return estimation.estimator

    def _own_copy(self, by_link: Knowledge) -> Knowledge:
        known = self._core.simulator.fleet.own_fields(by_link)
        return Knowledge._make(values[self._envs].copy() for values in known)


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
