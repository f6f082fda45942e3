"""For `actions="power"`: an agent chooses the gate of a beam that the platform forms."""

import numpy as np
import torch
from torch import Tensor

from haps_env.compute.arrays import Floats, diagonal, squared
from haps_env.config import Config
from haps_env.envs.results import Inside
from haps_env.physics import link
from haps_env.physics.nulling import Links, emphasis, rzf_weights
from haps_env.step.beams import OFF_GATE
from haps_env.step.scalars import BUSY, NUM_SCALARS, TRACE, scalar_names
from haps_env.tasks.names import observation_names
from haps_env.tasks.observations import gain_of

from ..settings import Training
from .base import Actor, Design, View
from .networks import mlp
from .pooled_critic import NUM_LINK_FEATURES, link_features

_WIDTH = 64
_NULL_SLOPE = 25.0
_NULL_OFFSET = 3.75  # a null is half done at a weight of about 2%, as the regulariser is small


class GateActor(Actor):
    """Shared by all agents: a plain network from the observation to the gate."""

    noise_size = 1

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        names = observation_names(config, **training.task._asdict())
        self.own_size = len(scalar_names(config))
        self.body = mlp(len(names), _WIDTH, _WIDTH, 1, start_at_zero=True)

    def view(self, observations: Floats) -> View:
        visible = np.array(observations)
        visible[..., self.own_size + TRACE] *= self.settings.uncertainty
        return {"observations": visible}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(view["observations"])) + noise).clamp(-1, 1)


class PowerDesign(Design):
    """For `actions="power"` with a full buffer."""

    actor_class = GateActor

    @property
    def num_features(self) -> int:
        return NUM_LINK_FEATURES - NUM_SCALARS + self.actor.own_size

    def keep(self, inside: Inside, observations: Floats) -> View:
        if self.config.has_fleet:
            return self.actor.view(observations) | self._of_fleet(inside)
        gram = inside.gram
        nulling = {"gram": gram} if self.config.has_nulling else {}
        return {**self.actor.view(observations), "overlap": squared(gram), **nulling}

    def _of_fleet(self, inside: Inside) -> View:
        """An overlap is relative to the user's own link. The rest is [environment, P, K, …]."""
        fleet, estimate = inside.info_state.fleet, inside.info_state.estimate_by_link
        kept = {"overlap": inside.reach**2, "owns": fleet.shown(fleet.owns)}
        if self.config.has_nulling:
            error, gain = (fleet.shown(values).astype(np.float32) for values in estimate[1:3])
            kept |= {"gram": inside.gram, "error": error, "gain": gain}
        return kept

    def features(self, view: View, controls: Tensor) -> Tensor:
        gate = controls[..., 0]
        overlap = self.beam_overlap(view, gate)
        return link_features(
            self.config,
            self.own_scalars(view),
            overlap,
            torch.ones_like(gate),
            gate,
            view.get("owns"),
        )

    def beam_overlap(self, view: View, gate: Tensor) -> Tensor:
        """|ĝₖᴴvⱼ|² [..., k, j], for the unit beams that the platform would form."""
        config, scalars = self.config, self.own_scalars(view)
        if not config.has_nulling:
            return view["overlap"]
        busy = scalars[..., BUSY] if config.has_traffic else torch.ones_like(gate)
        # The platform's rule has no slope. This null fades out around the same gate.
        served = busy * (_NULL_SLOPE * (gate - OFF_GATE) - _NULL_OFFSET).sigmoid()
        if config.has_fleet:
            return self._overlap_in_fleet(view, gate, busy, served)
        links = Links.of_gram(config, view["gram"], scalars[..., TRACE], gain_of(config, scalars))
        weights = rzf_weights(links, link.beam_powers(config, gate, busy).sum(-1), served)
        return squared(links.gram @ weights) / diagonal(links.gram).real[..., None]

    def _overlap_in_fleet(self, view: View, gate: Tensor, busy: Tensor, served: Tensor) -> Tensor:
        config, owns = self.config, view["owns"]
        links = Links.of_gram(config, view["gram"], view["error"], view["gain"])
        total_w = link.beam_powers(config, gate[..., None, :], busy[..., None, :] * owns).sum(-1)
        weights = rzf_weights(links, total_w, emphasis(owns, served[..., None, :]))
        received = (squared(links.gram @ weights) * owns[..., None, :]).sum(-3)
        return received / (diagonal(links.gram).real * owns).sum(-2)[..., None]

    def own_scalars(self, view: View) -> Tensor:
        """Each user's own part of the observation: [..., K, size]."""
        return view["observations"][..., : self.actor.own_size]
