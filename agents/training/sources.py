"""The settings on which a run's rounds are played."""

from haps_env.channels import varied_channel
from haps_env.config import Config
from haps_env.estimation.vae.domain import Domain
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for

from .settings import BaseTraining


def on_varied_channel(config: Config) -> Config:
    """`config` with `varied_channel` in place of its own channel, be that a trace or a function."""
    no_trace = {"trace": None, "trace_gain_db": None, "trace_axes": None, "trace_key": None}
    return config.replace(channel=varied_channel, **no_trace)


def training_configs(config: Config, training: BaseTraining) -> list[Config]:
    """The settings that the rounds of a run take in turn. The first is `config`'s own channel.

    Only a stored run with `varied_channels` has a second.
    """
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
