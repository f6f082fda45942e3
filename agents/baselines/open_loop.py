"""Open-loop baselines: every agent repeats one action of the compact task, whatever it observes.

A learner that does not beat them has learned nothing from its observations.
"""

import numpy as np
from scipy.optimize import minimize

from haps_env.benchmark.policy import ObservingMethod
from haps_env.benchmark.protocol import play_seeds
from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.physics.knowledge import Truth
from haps_env.simulation.simulator import Simulator
from haps_env.tasks.actions import transmit
from haps_env.tasks.compact import BeamTask
from haps_env.tasks.task import Task

from .tuning import shortened, training_seeds, tuned_once

_USERS = 3000  # over all the episodes of a search
_USERS_WITH_TRAFFIC = 200
_TOLERANCE = 0.01


class Constant(ObservingMethod):
    """Repeats `action` [2 × neighbors + 1], or else the best one on training episodes."""

    takes_wrappers = False  # its action was chosen for the bare task

    def __init__(
        self, config: Config, vae: Vae | None, neighbors: int, action: Floats | None = None
    ) -> None:
        # With no neighbors the action is a gate alone, which several platforms take as "power".
        actions = "power" if config.has_fleet and not neighbors else "beams"
        super().__init__(config, vae, Task(neighbors=neighbors, actions=actions))
        if action is None:
            # Without queues each slot is like the first, so one search serves any length.
            short = shortened(config, 50) if config.has_traffic else config.replace(max_cycles=1)
            action = best_action(short, vae, neighbors)
        self.action = action

    def choose(self, observations: Floats) -> Floats:
        return np.broadcast_to(self.action, (*observations.shape[:-1], len(self.action)))


def _action(point: Floats) -> Floats:
    """Real weights and a gate. The channel's symmetry leaves no use for an imaginary part."""
    return np.concatenate([point[:-1], 0 * point[:-1], point[-1:]]).astype(np.float32)


def _first_slots(config: Config, vae: Vae | None, neighbors: int) -> tuple[BeamTask, Truth]:
    """Training episodes, in a basis of the observed directions: K entries in the place of M."""
    directions, truths = [], []
    for seeds in training_seeds(config, _USERS):
        simulator = Simulator.of_episodes(config, seeds)
        estimate = vae.estimate(config, simulator.knowledge) if vae else simulator.feedback
        basis, coordinates = np.linalg.qr(estimate.direction.mT)
        directions.append(coordinates.mT)
        truths.append(simulator.truth()._replace(fading=simulator.truth().fading @ basis.conj()))
    task = BeamTask(config, neighbors)
    task.look(np.concatenate(directions))
    return task, Truth._make(map(np.concatenate, zip(*truths, strict=True)))


@tuned_once
def best_action(config: Config, vae: Vae | None, neighbors: int) -> Floats:
    """By Nelder and Mead's search from the all-zero action, on training episodes."""
    is_played = config.has_traffic or config.has_fleet
    slots = None if is_played else _first_slots(config, vae, neighbors)

    def loss(point: Floats) -> float:
        action = _action(point)
        if slots:
            task, truth = slots
            actions = np.broadcast_to(action, (*truth.gain.shape, len(action)))
            return -float(transmit(config, truth, task.beams(actions)).reward.mean())
        methods = {"": Constant(config, vae, neighbors, action)}
        batches = training_seeds(config, _USERS_WITH_TRAFFIC if config.has_traffic else _USERS)
        rewards = [play_seeds(config, methods, seeds)[""]["reward"] for seeds in batches]
        return -float(np.concatenate(rewards).mean())

    start = np.zeros(neighbors + 1)
    simplex = np.vstack([start, -0.25 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": _TOLERANCE, "fatol": np.inf}
    bounds = [(-1, 1)] * len(start)
    return _action(minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x)
