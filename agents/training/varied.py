"""Channels that vary from one episode to the next, to train a policy that transfers."""

import numpy as np

from haps_env.channels.builtin import builtin_channel, channel_shape
from haps_env.compute.arrays import Complexes
from haps_env.config import Config
from haps_env.estimation.vae.domain import Domain
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.physics.channel import from_db

from .settings import BaseTraining

_ENVIRONMENTS = ("dense_urban", "urban", "suburban")
_RICIAN_DB = (0.0, 40.0)
_SHADOWING_DB = 3.0
_BLOCKED_SHARE = 0.1
_BLOCKAGE_DB = (5.0, 50.0)


def varied_channel(config: Config, rng: np.random.Generator, slots: int) -> Complexes:
    """A channel function, for any number of platforms.

    Half of the episodes are from a 3GPP environment. The rest are Rician, with any factor from 0
    to 40 dB, with shadowing, and with a tenth of the links blocked.
    """
    if rng.random() < 0.5:
        environment = str(rng.choice(_ENVIRONMENTS))
        return builtin_channel(config.replace(environment=environment), rng, slots)
    links = channel_shape(config, slots)[1:-1]
    blocked = rng.random(links) < _BLOCKED_SHARE
    loss_db = rng.normal(0, _SHADOWING_DB, links) + blocked * rng.uniform(*_BLOCKAGE_DB, links)
    rician = config.replace(environment=None, rician_db=(rng.uniform(*_RICIAN_DB), 0, 0))
    amplitude = np.sqrt(from_db(-loss_db)).astype(np.float32)
    return builtin_channel(rician, rng, slots) * amplitude[..., None]


def on_varied_channel(config: Config) -> Config:
    """`config` with `varied_channel` in place of its own channel, be that a trace or a function."""
    no_trace = {"trace": None, "trace_gain_db": None, "trace_axes": None, "trace_key": None}
    return config.replace(channel=varied_channel, **no_trace)


def training_configs(config: Config, training: BaseTraining) -> list[Config]:
    """The settings that the rounds of a run take in turn. The first is `config`'s own channel."""
    short = config.replace(max_cycles=min(training.episode_slots, config.max_cycles))
    if not training.varied_channels:
        return [short]
    return [short, on_varied_channel(short)]


def training_sources(
    config: Config, training: BaseTraining, vae: Vae | None
) -> list[tuple[Config, Vae | None]]:
    """`training_configs`, each with its VAE: the run's own wherever that covers it."""
    own, *others = training_configs(config, training)
    return [(own, vae)] + [
        (other, vae if vae is None or vae.domain == Domain.around(other) else vae_for(other))
        for other in others
    ]
