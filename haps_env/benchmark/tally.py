"""Adds up a batch's slots into one score for each episode."""

from collections import defaultdict

import numpy as np

from ..compute.arrays import Floats, Rows, energy, inner, squared
from ..config import Config
from ..physics.knowledge import Truth
from ..physics.reward import slot_energy_j
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..simulation.simulator import Simulator
from ..step.slot import Played
from ..tasks.actions import predict
from .method import Method
from .notes import BLOCKED, POOR_FITS
from .result import BROKEN_PROMISES, MARK, PROMISES, slots_to_satisfy
from .sinr_distribution import SINR_PERCENTILES, SinrHistogram

SEES_TRUE_CHANNEL = "sees_true_channel"  # a key of `Result.per_episode`, and a column
# 3GPP TR 38.838 calls a user satisfied if more than this share of its frames are on time.
ON_TIME_TO_SATISFY = 0.99


class Tally:
    """One method's sums over the slots of a batch of episodes."""

    def __init__(self, config: Config) -> None:
        self._config, self._slots = config, 0
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(()))
        self._sinr = SinrHistogram()

    def add(self, seen: InformationState, beams: Beams, played: Played, truth: Truth) -> None:
        """Counts one slot, in which the method had `seen` this. The `truth` is by link."""
        true, frames, blocks = played
        predicted = predict(self._config, seen, beams)
        estimate, truth = seen.estimate, seen.fleet.own_fields(truth)
        along = squared(inner(estimate.direction, truth.fading)) / energy(truth.fading)
        has_path = truth.has_path()
        values: dict[str, Rows] = {
            "energy_efficiency_mbit_j": true.energy_efficiency_mbit_j,
            "outage": true.outage.mean(-1),
            "reward": true.reward.mean(-1),
            "sinr_db": true.sinr.mean(-1),  # linear until `means`
            "power_w": true.power_w.sum(-1),
            "estimated_sinr_db": predicted.sinr.mean(-1),
            "alignment": (along * has_path).mean(-1),  # a blocked user has no direction
            "with_path": has_path.mean(-1),
            "user_rate_mbps": true.rate_mbps,
        }
        if frames:
            # As in the energy efficiency, only a frame that arrives whole and on time counts.
            values["user_rate_mbps"] = frames.delivered_mbit / self._config.slot_s
            values["late_mbit"] = frames.late_mbit.sum(-1)
            values["delivered_mbit"] = frames.delivered_mbit.sum(-1)
            values["late_frames"] = frames.late_frames
            values["delivered_frames"] = frames.delivered_frames
        if blocks:
            values["lost_blocks"] = blocks.lost.sum(-1)
            values["sent_blocks"] = blocks.sent.sum(-1)
        busy = seen.queue.backlog_mbit > 0 if seen.queue else np.ones_like(true.outage)
        values["busy"] = busy.sum(-1)
        if beams.promised is not None:  # an idle user can have no outage, so it does not count
            values[PROMISES] = (beams.promised & busy).sum(-1)
            values[BROKEN_PROMISES] = (beams.promised & true.outage).sum(-1)
        # With traffic a beam is off for most of the time, and then has no SINR to speak of.
        self._sinr.add(true.sinr, counts=true.power_w > 0 if frames else True)
        self._slots += 1
        for name, value in values.items():
            self._sums[name] = self._sums[name] + value

    def means(self) -> dict[str, Floats]:
        """An array [episode] for each metric, and [episode, ...] for the rates and SINRs."""
        sums = self._sums
        means: dict[str, Floats] = {name: total / self._slots for name, total in sums.items()}
        means[BLOCKED] = 1 - means["with_path"]
        means["alignment"] = _ratio(means["alignment"], means.pop("with_path"))
        for name in ("sinr_db", "estimated_sinr_db"):
            means[name] = 10 * np.log10(np.maximum(means[name], 1e-12))
        means[SINR_PERCENTILES] = self._sinr.percentiles_db()
        means["rate_mbps"] = means["user_rate_mbps"].mean(-1)
        means["sum_rate_mbps"] = means["user_rate_mbps"].sum(-1)
        means["fairness"] = jain_index(means["user_rate_mbps"])
        busy = means.pop("busy")
        if PROMISES in means:
            means["promised_share"] = _ratio(means[PROMISES], busy)
        if self._config.has_traffic:
            late_mbit, delivered_mbit = means.pop("late_mbit"), means.pop("delivered_mbit")
            energy_j = slot_energy_j(self._config, means["power_w"])
            means["energy_efficiency_mbit_j"] = delivered_mbit / energy_j
            means["late_share"] = late_share(late_mbit, delivered_mbit)
            del means["late_frames"], means["delivered_frames"]
            ended = sums["delivered_frames"] + sums["late_frames"]
            # A traffic function may leave users out, who are neither slighted nor unsatisfied.
            present = ((ended > 0) | (self._config.traffic is None)).mean(-1)
            means["fairness"] = _ratio(means["fairness"], present)
            if self._slots >= slots_to_satisfy(self._config):
                satisfied = _ratio(sums["delivered_frames"], ended) > ON_TIME_TO_SATISFY
                means["satisfied_share"] = _ratio(satisfied.mean(-1), present)
        if self._config.has_link_adaptation:
            means["block_error_rate"] = _ratio(means.pop("lost_blocks"), means.pop("sent_blocks"))
        return {**means, "slots": np.full(len(means["reward"]), self._slots)}


def episode_facts(simulator: Simulator) -> dict[str, Rows]:
    """The arrays [episode] that are the same for every method: the length, and which it was."""
    facts = {
        "episode_slots": np.full(simulator.num_envs, simulator.episode_slots),
        "recording": simulator.recordings,
        MARK: simulator.marks(),
        POOR_FITS: simulator.poor_fits(),
    }
    return {name: values for name, values in facts.items() if values is not None}


def method_facts(method: Method, episodes: int) -> dict[str, Floats]:
    """The arrays [episode] that come from the method that played, so that no caller forgets one."""
    oracle = {SEES_TRUE_CHANNEL: np.ones(episodes)} if method.sees_true_channel else {}
    return oracle | method.extras()


def late_share(late_mbit: Floats, delivered_mbit: Floats) -> Floats:
    """Late over late plus delivered; 0 where no frame has ended."""
    return _ratio(late_mbit, late_mbit + delivered_mbit)


def jain_index(rates: Floats) -> Floats:
    """(Σ r)² / (K Σ r²) of `rates` [..., K]: 1 if all are equal, and 0 if nobody is served."""
    return _ratio(rates.mean(-1) ** 2, (rates**2).mean(-1))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, 1e-300)
