"""The paper's task: an agent sees and chooses a weight for each antenna."""

from ..compute.arrays import Floats
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from .actions import action_space, as_beams
from .observations import full_observation, observation_space


class FullTask:
    """It has the methods of a `CompactTask`, and needs no inner products."""

    gram = None

    def __init__(self, config: Config) -> None:
        self.config = config
        self.observation_space = observation_space(config)
        self.action_space = action_space(2 * config.num_antennas + 1)

    def observe(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> Floats:
        """The slot's observations, [environment, K, 2M + scalars]."""
        return full_observation(self.config, info_state)

    def beams(self, actions: Floats, info_state: InformationState) -> Beams:
        """For checked actions [environment, K, 2M + 1]."""
        return as_beams(actions)
