"""Other forms of the reward."""

from typing import Any

from ..envs.interface import Rows, StepResult
from ..errors import HapsError
from ..simulation.beams import Beams
from ..tasks.actions import as_beams, predict
from .base import Wrapper
from .changes import Changes, reward_wrapper_in
from .csi import CsiWrapper


class PaperReward(CsiWrapper):
    """Rewards the paper's γ̄, computed from the observed direction and its uncertainty.

    That scores the estimate and not the link. The infos still report the true channel.

    Args:
        env: any form of the environment, with the full observation and no traffic.
    """

    _changes_without_hooks = Changes(rewards=True)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if self.config.has_traffic:
            raise HapsError("PaperReward scores a full buffer: traffic_mbps must be None")
        lost = reward_wrapper_in(env)
        if lost:
            raise HapsError(f"PaperReward would replace the reward of {lost}: apply it first")

    def _act(self, actions: Rows | Beams) -> StepResult:
        beams = as_beams(self._after_hook(actions))
        info_state = self.observed_slots()[-1].info_state
        estimate = info_state.estimate_by_link
        observed = estimate._replace(error=estimate.error.clip(max=1))
        rewards = predict(self.config, info_state.acting_on(observed), beams).reward
        step = self._send(beams)
        if not self._core.played:
            return step
        if step.reward_changed_by or self.form.rewards(step) is None:
            raise self._wrong_order("to replace the environment's reward", step.reward_changed_by)
        return self.form.with_rewards(step, rewards)


class TeamReward(Wrapper):
    """Gives every agent the mean of all agents' rewards. It fits over any other wrapper.

    An agent's own reward holds its own shortfall but not the ones that its beam causes. So
    learners that each follow their own reward bid the power up, and end below where they began.

    Args:
        env: any form of the environment.
    """

    _changes_without_hooks = Changes(rewards=True)

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def _rewarded(self, step: StepResult) -> StepResult:
        return self.form.with_team_reward(super()._rewarded(step))
