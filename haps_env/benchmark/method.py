"""What the benchmark scores."""

from abc import ABC, abstractmethod

from ..compute.arrays import Floats
from ..config import Config
from ..estimation.vae.estimator import Vae
from ..physics.belief import Belief
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from .user_calls import UserCalls, UserEstimation
from .views import Scope


class Method(ABC):
    """Chooses the environment's own actions [environment, K, 2M + 1], or `Beams`."""

    vae: Vae | None = None  # gives the method its estimate; without one, it gets the raw report
    track = False  # the estimate is the tracker's, which starts from `vae`
    estimation: UserEstimation | None = None  # a user's own estimator, in place of both
    calls: UserCalls | None = None  # a user's own policy or precoder
    takes_batches = True  # it can play several episodes at once
    sees_true_channel = False
    scope = Scope.PLATFORM  # whose observations one of its decisions may rest on
    takes_wrappers = False  # it observes and acts through them; others meet only their reward
    # A slow method with no memory acts on this many slots, evenly spread. With queues or link
    # adaptation every slot depends on the last, so all are played.
    max_slots: int | None = None
    untimed_slots = 0  # at an episode's start, for one whose time grows as the queues fill
    _first_episode = 0

    def start(self, episode: int) -> None:
        """Called before each batch of episodes, with the number of the first."""
        self._first_episode = episode
        if self.calls:
            self.calls.reset()

    def belief(self, config: Config, info_state: InformationState) -> Belief:
        """The channels that the method thinks possible, by link."""
        estimate, known = info_state.estimate_by_link, info_state.known_by_link
        return Belief.of(config, estimate, known, self.sees_true_channel)

    def draws_seed(self, info_state: InformationState, env: int) -> list[int]:
        """Of its own draws in this slot. It tells nothing of the channel, and fits any batch."""
        return [self._first_episode + env, info_state.slot]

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
