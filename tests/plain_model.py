"""The paper's equations in plain float64, with no shortcut and none of the package's code."""

import numpy as np
from helpers import normals

LIGHT_MPS = 299_792_458.0


def steering(elevation, azimuth, rows, cols):
    along_x = np.exp(1j * np.pi * np.arange(rows) * np.cos(elevation) * np.cos(azimuth))
    along_y = np.exp(1j * np.pi * np.arange(cols) * np.cos(elevation) * np.sin(azimuth))
    return np.kron(along_x, along_y) / np.sqrt(rows * cols)


def normalised(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def report(rng, g, variance, estimation_noise):
    error = normals(rng, *g.shape)
    error = normalised(error - g * np.sum(g.conj() * error, -1, keepdims=True))
    quantised = np.sqrt(1 - variance) * g + np.sqrt(variance) * error
    return normalised(quantised + np.sqrt(estimation_noise) * normals(rng, *g.shape))


def slot(config, channel, actions):
    """SINR, powers, energy efficiency and rewards."""
    users, antennas = channel.shape
    actions = np.asarray(actions, float)
    share = 1 / (1 + np.exp(-(6 * np.clip(actions[:, -1], -1, 1) - np.log(users))))
    beams = normalised(actions[:, :antennas] + 1j * actions[:, antennas:-1])
    beams = beams * np.sqrt(config.max_power_w * share)[:, None]
    beams = beams * min(1, np.sqrt(config.max_power_w / np.sum(np.abs(beams) ** 2)))
    noise = 10 ** ((-174 + config.noise_figure_db) / 10) * 1e-3 * config.bandwidth_mhz * 1e6
    sinr = np.empty(users)
    for k in range(users):
        received = [abs(np.vdot(channel[k].astype(complex), beam)) ** 2 for beam in beams]
        sinr[k] = received.pop(k) / (sum(received) + noise)
    power = np.sum(np.abs(beams) ** 2, axis=1)
    consumed = power.sum() / config.pa_efficiency + config.fixed_power_w
    efficiency = config.bandwidth_mhz * np.log2(1 + sinr).sum() / consumed
    floor = 2**config.min_rate_bps_hz - 1
    rewards = (
        np.log(1 + efficiency / config.ee_reference_mbit_j)
        - config.qos_weight / floor**2 * np.maximum(0, floor - sinr) ** 2
        + config.power_weight * (1 - power.sum() / config.max_power_w)
    )
    return sinr, power, efficiency, rewards
