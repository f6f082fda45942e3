"""Adds up a batch's slots into one score for each episode."""

from collections import defaultdict

import numpy as np

from ..actions import predict
from ..arrays import Floats, energy, inner, squared
from ..config import Config
from ..downlink import Played
from ..knowledge import Estimate, Truth
from ..physics.reward import slot_energy_j


class Tally:
    def __init__(self, config: Config) -> None:
        self._config, self._slots = config, 0
        self._sums: dict[str, Floats] = defaultdict(lambda: np.zeros(()))

    def add(self, played: Played, estimate: Estimate, truth: Truth) -> None:
        beams, true, busy, frames = played
        assert beams
        predicted = predict(self._config, estimate, beams, busy)
        along = squared(inner(estimate.direction, truth.fading)) / energy(truth.fading)
        has_path = truth.has_path()
        values = {
            "energy_efficiency_mbit_j": true.energy_efficiency_mbit_j,
            "outage": true.outage.mean(-1),
            "reward": true.reward.mean(-1),
            "sinr_db": true.sinr.mean(-1),  # linear until `means`
            "power_w": true.power_w.sum(-1),
            "estimated_sinr_db": predicted.sinr.mean(-1),
            "alignment": (along * has_path).mean(-1),  # a blocked user has no direction
            "with_path": has_path.mean(-1),
        }
        if frames:
            values["late_mbit"] = frames.late_mbit.sum(-1)
            values["delivered_mbit"] = frames.delivered_mbit.sum(-1)
        self._slots += 1
        for name, value in values.items():
            self._sums[name] = self._sums[name] + value

    def means(self) -> dict[str, Floats]:
        means: dict[str, Floats] = {name: total / self._slots for name, total in self._sums.items()}
        means["alignment"] = means["alignment"] / np.maximum(means.pop("with_path"), 1e-300)
        for name in ("sinr_db", "estimated_sinr_db"):
            means[name] = 10 * np.log10(np.maximum(means[name], 1e-12))
        if self._config.has_traffic:
            late_mbit, delivered_mbit = means.pop("late_mbit"), means.pop("delivered_mbit")
            energy_j = slot_energy_j(self._config, means["power_w"])
            means["energy_efficiency_mbit_j"] = delivered_mbit / energy_j
            means["late_share"] = late_share(late_mbit, delivered_mbit)
        return {**means, "slots": np.full(len(means["reward"]), self._slots)}


def late_share(late_mbit: Floats, delivered_mbit: Floats) -> Floats:
    """Late over late plus delivered; 0 where no frame has ended."""
    return late_mbit / np.maximum(late_mbit + delivered_mbit, 1e-300)
