"""Trains the VAE on draws from the simulator."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...compute.arrays import energy, inner, squared, unit
from ...compute.memory import require_memory
from ...compute.torch_state import torch_defaults
from ...physics import geometry
from ...progress import progress_bar
from ...randomness import episode_seed
from ...simulation.simulator import Simulator
from . import network
from .domain import Domain
from .estimator import Vae, flattened, inputs_of
from .frame import Inputs

BATCH_SIZE = 256
LEARNING_RATE = 1e-3
LOS_WEIGHT = 1.0
_USERS_PER_SETTING = 64
_POOL_ENTRIES = 2**24
_FULL_DIVERGENCE_ANTENNAS = 256


class Samples(NamedTuple):
    """Training pairs, in the frame of the platform's steering vector."""

    spectrum: Tensor
    conditions: Tensor
    scatter: Tensor
    direction: Tensor  # the true g
    steering: Tensor  # the true a


def draw_samples(domain: Domain, rng: np.random.Generator, count: int) -> Samples:
    """At least `count` users [user, ...], each from slot 0 of random settings within `domain`."""
    parts = []
    for _ in range(-(-count // _USERS_PER_SETTING)):
        config = domain.sample(rng, _USERS_PER_SETTING)
        seed = episode_seed("vae-training", 0, int(rng.integers(2**40)))
        simulator = Simulator.of_episodes(config, [seed])
        inputs, carrier = inputs_of(config, flattened(simulator.knowledge), domain)
        steering = geometry.steering_vector(simulator.truth().cosines[0], config.array_shape)
        targets = (unit(simulator.truth().fading[0]), steering)
        parts.append((*inputs, *[target * carrier.conj() for target in targets]))
    return Samples(*[torch.from_numpy(np.concatenate(part)) for part in zip(*parts, strict=True)])


class VaeModel(nn.Module):
    """The weights of `network` as torch parameters, and the loss that trains them."""

    @torch_defaults()
    def __init__(self, domain: Domain, num_probes: int, generator: torch.Generator) -> None:
        super().__init__()
        shape = (domain.array_rows, domain.array_cols)
        self.weights = nn.ParameterDict()
        for name, size in network.layer_sizes(num_probes, shape[0] * shape[1]).items():
            # Small last layers start the model at the prior: the platform's steering vector.
            scale = size[0] ** -0.5 * (1 if name.endswith(("_in", "_mid")) else 0.1)
            self.weights[f"{name}_weight"] = scale * torch.randn(size, generator=generator)
            self.weights[f"{name}_bias"] = torch.zeros(size[1])
        ones = np.ones(shape[0] * shape[1], np.complex64)
        basis = np.concatenate([ones[None], geometry.steering_derivatives(ones, shape)])
        self._los_basis = torch.from_numpy(unit(basis) * len(ones) ** 0.5)

    def forward(self, batch: Samples, generator: torch.Generator) -> Tensor:
        """The negative ELBO plus the LoS loss."""
        weights, inputs = dict(self.weights), Inputs(*batch[:3])
        mean, variance = network.encode(weights, inputs)
        latent = mean + variance.sqrt() * torch.randn(mean.shape, generator=generator)
        decoded = network.decode(weights, latent, inputs)

        # A common phase has no effect, so the target is turned to match the output.
        turn = torch.sgn(inner(batch.direction, decoded.mean.detach()))[:, None]
        error = squared(batch.direction * turn - decoded.mean)
        reconstruction = (error / decoded.variances + decoded.variances.log()).sum(-1)
        prior = network.prior_variance(inputs)
        divergence = 0.5 * ((variance + mean**2) / prior - 1 - (variance / prior).log()).sum(-1)

        # On a small array the report's worth in likelihood is less than its cost in divergence,
        # and the plain ELBO leaves the latents almost unused.
        divergence = divergence * min(1, error.shape[-1] / _FULL_DIVERGENCE_ANTENNAS)

        # The likelihood sharpens without bound as κ grows. Weighting by the likelihood's own
        # spread stops those few samples from setting every gradient.
        weight = (decoded.variances.detach().sum(-1) / 0.1).sqrt().clamp(max=1)
        outside = self.los_loss(decoded.mean, batch.steering)
        return (weight * (reconstruction + divergence) + LOS_WEIGHT * outside).mean()

    def los_loss(self, output: Tensor, steering: Tensor) -> Tensor:
        """The share of the output's power outside the span of a and its two derivatives."""
        return 1 - energy((output * steering.conj()) @ self._los_basis.conj().T) / energy(output)


@torch_defaults()
def train(domain: Domain, updates: int, seed: int = 0) -> Vae:
    """A VAE for `domain`, after `updates` Adam steps on batches of `BATCH_SIZE` users.

    It uses its own generators, so the caller's random streams stay as they were.
    """
    rng, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    antennas = domain.array_rows * domain.array_cols
    pool_size = min(max(_POOL_ENTRIES // antennas, BATCH_SIZE), 32 * updates, 65_536)
    require_memory(48 * pool_size * antennas, "training the VAE", "the array size")
    pool = draw_samples(domain, rng, pool_size)
    model = VaeModel(domain, pool.spectrum.shape[-1], generator)
    optimiser = torch.optim.Adam(model.parameters(), LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 4 * LEARNING_RATE, total_steps=updates, pct_start=0.1, cycle_momentum=False
    )
    refresh_every = 16 * pool_size // BATCH_SIZE
    with progress_bar(f"Training the VAE {domain.name}", updates) as advance:
        for update in range(1, updates + 1):
            rows = torch.randint(len(pool.spectrum), (BATCH_SIZE,), generator=generator)
            optimiser.zero_grad()
            model(Samples(*[part[rows] for part in pool]), generator).backward()
            nn.utils.clip_grad_norm_(model.parameters(), 10.0)
            optimiser.step()
            schedule.step()
            if update % refresh_every == 0 and update < updates:
                pool = draw_samples(domain, rng, pool_size)
            advance(1)
    return Vae(domain, {name: value.detach().numpy() for name, value in model.weights.items()})
