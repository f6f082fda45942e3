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
