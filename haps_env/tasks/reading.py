"""Reads a scheduling task's observations back into the link's own units. For any array library.

A power is a *share*, in equal shares of the budget. Noise and interference are relative to a
perfect beam of one share, and a backlog is the rate in bit/s/Hz that would send it in one slot.
"""

from ..compute.arrays import Floats, clip, namespace
from ..config import MAX_MARGIN_DB, Config
from ..physics.channel import from_db
from .names import observation_names
from .scheduling import graph_names, neighbor_names
from .task import Task


def rank_of(backlog: Floats, slots_left: Floats, slots_per_backlog: Floats | float) -> Floats:
    """A user's place in the order of service. The lower one is ahead."""
    return slots_left + slots_per_backlog * backlog


class Reader:
    """Each method takes observations [environment, K, size], for any number K of users."""

    def __init__(self, config: Config, task: Task) -> None:
        names = observation_names(config, **task._replace(graph=False)._asdict())
        self.config, self.size = config, len(names)
        self._places = {name: place for place, name in enumerate(names)}

    def own(self, observations: Floats, name: str) -> Floats:
        """A column, as [environment, K, 1]."""
        return observations[..., self._places[name], None]

    def of_neighbors(self, observations: Floats, name: str) -> Floats:
        """[environment, K, neighbor]. A status comes without its factor of the closeness."""
        first, step = self._places[f"neighbor_1_{name}"], len(neighbor_names(self.config))
        values = observations[..., first : self.size : step]
        if name in ("closeness", "other_platform"):
            return values
        return values / clip(self.of_neighbors(observations, "closeness"), 1e-30)

    def of_graph(self, observations: Floats, name: str) -> Floats:
        """[environment, K, K]. On one platform both reaches are the closeness."""
        groups, users = graph_names(self.config), observations.shape[1]
        first = self.size + users * (groups.index(name) if self.config.has_fleet else 0)
        return observations[..., first : first + users]

    def backlog(self, frames: Floats) -> Floats:
        """From an observed one."""
        return frames * (self.config.frame_mbit / self.config.mbit_per_bps_hz)

    def slots_left(self, share_of_deadline: Floats) -> Floats:
        """From the observed ones."""
        return namespace(share_of_deadline).round(share_of_deadline * self.config.deadline_slots)

    def noise(self, observations: Floats) -> Floats:
        """1 / SNR: [environment, K, 1]."""
        return 10.0 ** -self.own(observations, "snr")

    def margin(self, observations: Floats) -> Floats | float:
        """Link adaptation's, as a factor."""
        if not self.config.has_link_adaptation:
            return 1.0
        return from_db(self.own(observations, "margin") * MAX_MARGIN_DB)

    def last_share(self, observations: Floats) -> Floats:
        """With several platforms: [environment, K, 1]."""
        return namespace(observations).expm1(self.own(observations, "last_power"))

    def surprise(self, observations: Floats, expected: Floats) -> Floats:
        """With several platforms, the last slot's noise and interference over the `expected`.

        It is 1 after silence, and at most 20 dB from that.
        """
        share, sinr = self.last_share(observations), 10.0 ** self.own(observations, "previous_sinr")
        ratio = clip(share / clip((sinr - 1) * expected, 1e-9), 0.01, 100.0)
        return namespace(ratio).where(share > 0, ratio, 1.0)
