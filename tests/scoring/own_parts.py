"""A user's module with one part of each kind. Tests copy it into a working directory."""

import numpy as np

import haps_env
from haps_env.wrappers import Wrapper


class Rain:
    def __init__(self, mean_db):
        self.mean_db = mean_db

    def __call__(self, config, rng, slots):
        fade = 10 ** (-rng.exponential(self.mean_db, config.num_users) / 20)
        return haps_env.channels.builtin_channel(config, rng, slots) * fade[:, None]


class Doubled(Wrapper):
    def reward(self, rewards, infos):
        return 2 * rewards


class Halved(Wrapper):
    def observation(self, observations, known):
        return observations / 2


def zero_forcing(slot):
    beams = np.linalg.pinv(slot.channel)
    return beams * np.sqrt(slot.max_power_w) / np.linalg.norm(beams)


def matched(slot):
    beams = slot.channel.conj().T / np.linalg.norm(slot.channel, axis=1)
    return beams * np.sqrt(slot.config.equal_share_w)


rainy = Rain(3)
mine = haps_env.Precoder(zero_forcing)
genie = haps_env.Precoder(zero_forcing, csi="perfect")


class Normalised(Wrapper):
    """It pools whatever environments it is given, and does not say so."""

    largest = 1e-9

    def reward(self, rewards, info):
        self.largest = max(self.largest, info["rate_mbps"].max())
        return info["rate_mbps"] / self.largest


class Noisy(Wrapper):
    def start_episode(self):
        self.rng = np.random.default_rng(0)

    def reward(self, rewards, info):
        return rewards + self.rng.random(rewards.shape)


class Averager:
    def reset(self):
        self.mean = 0

    def estimate(self, known):
        turn = np.angle(np.sum(known.report.conj() * self.mean, axis=-1, keepdims=True))
        self.mean = 0.9 * self.mean + 0.1 * known.report * np.exp(1j * turn)
        return haps_env.Estimate(self.mean, error=0.1, gain=known.gain)

    __call__ = estimate


def on_arrays(observations):
    return np.concatenate([observations[..., :-4], 0.1 * observations[..., -1:]], axis=-1)


def on_dicts(observations):
    return {agent: on_arrays(seen) for agent, seen in observations.items()}


averaged = haps_env.Precoder(matched, csi=Averager().estimate)


def as_mrt(slot):
    """At a gate of 0, each of K beams gets 1 / (K + 1) of the budget."""
    return matched(slot) * np.sqrt(4 / 5)
