"""What the benchmark scores, and the estimate that each such method is given."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence

import numpy as np

from ..config import Config
from ..estimation.estimators import Estimation, VaeEstimator
from ..estimation.tracker import Tracker
from ..estimation.vae.estimator import Vae
from ..physics.knowledge import Estimate
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..simulation.simulator import Simulator
from ..support.arrays import Floats, energy, unit
from .user_calls import UserCalls, UserEstimation


class Method(ABC):
    """Chooses the environment's own actions [environment, K, 2M + 1], or `Beams`."""

    vae: Vae | None = None  # gives the method its estimate; without one, it gets the raw report
    track = False  # the estimate is the tracker's, which starts from `vae`
    estimation: UserEstimation | None = None  # a user's own estimator, in place of both
    calls: UserCalls | None = None  # a user's own policy or precoder
    takes_batches = True  # it can play several episodes at once
    sees_true_channel = False
    takes_wrappers = False  # it observes and acts through them; others meet only their reward
    # A slow method with no memory acts on this many slots, evenly spread. With queues or link
    # adaptation every slot depends on the last, so all are played.
    max_slots: int | None = None
    untimed_slots = 0  # at an episode's start, for one whose time grows as the queues fill

    def start(self, episode: int) -> None:
        """Called before each batch of episodes, with the number of the first."""
        if self.calls:
            self.calls.reset()

    def refine(self, info_state: InformationState) -> InformationState:
        """Lets a method put its own estimate in place of the one that it was given."""
        return info_state

    def extras(self) -> dict[str, Floats]:
        """Further figures on the batch that was just played, one for each episode."""
        return {}

    def warn_of(self, per_episode: dict[str, Floats]) -> None:  # noqa: B027
        """Warns of what its `extras` show, over all episodes."""

    @abstractmethod
    def act(self, info_state: InformationState) -> Floats | Beams:
        """The slot's decision, for all environments of the batch."""


class Estimates:
    """Gives each method its estimate. Those that share an estimator share its work."""

    def __init__(self, simulator: Simulator, methods: Sequence[Method]) -> None:
        self._simulator = simulator
        self._estimations: dict[Hashable, Estimation] = {}
        self._found: dict[Hashable, Estimate] = {}
        for method in methods:
            key = self._key(method)
            if key and key not in self._estimations:
                self._estimations[key] = self._estimation(simulator.config, method)

    def begin_slot(self) -> None:
        """An estimator with a memory sees every slot, also those in which no method acts."""
        self._found = {}
        for key, estimation in self._estimations.items():
            if estimation.has_memory:
                self._estimate(key)

    def seen_by(self, method: Method, raw: InformationState) -> InformationState:
        """The slot's `raw` state, with the estimate that `method` is entitled to."""
        if method.sees_true_channel:
            fading, gain, _ = self._simulator.truth()
            true = Estimate(unit(fading), np.zeros_like(gain), gain * energy(fading))
            return method.refine(raw.acting_on(true))
        key = self._key(method)
        return method.refine(raw.with_estimate(self._estimate(key)) if key else raw)

    def _estimate(self, key: Hashable) -> Estimate:
        if key not in self._found:
            known, slot = self._simulator.knowledge, self._simulator.slot
            self._found[key] = self._estimations[key].estimate(known, slot)
        return self._found[key]

    @staticmethod
    def _key(method: Method) -> Hashable:
        """The same for methods with the same estimator, and false for the raw report."""
        vae = (method.vae.fingerprint, method.track) if method.vae else method.track
        return method.estimation or vae

    @staticmethod
    def _estimation(config: Config, method: Method) -> Estimation:
        if method.estimation:
            return method.estimation
        if method.vae and not method.track:
            return Estimation(VaeEstimator(config, method.vae))
        return Estimation(Tracker(config, method.vae))
