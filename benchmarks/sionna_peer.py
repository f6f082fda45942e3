"""Prints, as JSON, the yardsticks it takes to draw a 20 × 256 channel, precode and get the SINR.

Each precoder is timed with Sionna's own SINR block, and with a leaner SINR written here in torch.
"""

import json
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from sionna.phy import mimo, ofdm
from sionna.phy.channel import GenerateFlatFadingChannel
from timing import seconds, yardsticks

BATCH, USERS, ANTENNAS = 64, 20, 256
NOISE, RZF = 1.0, {"alpha": 0.5}

Step = Callable[[torch.Tensor], torch.Tensor]  # from channels to each user's SINR

draw_channel = GenerateFlatFadingChannel(ANTENNAS, USERS)


def with_sionnas_sinr(precoded_channel: type, **options: float) -> Step:
    grid = ofdm.ResourceGrid(1, 1, 15e3, num_tx=1, num_streams_per_tx=USERS)
    streams = mimo.StreamManagement(np.ones((USERS, 1), int), USERS)
    precode, sinr = precoded_channel(grid, streams), ofdm.LMMSEPostEqualizationSINR(grid, streams)
    power = torch.ones(BATCH, 1, USERS, 1, 1)

    def step(channel: torch.Tensor) -> torch.Tensor:
        effective = precode(channel.reshape(BATCH, USERS, 1, 1, ANTENNAS, 1, 1), power, **options)
        # Whitening would count the interference twice.
        return sinr(effective, no=NOISE, interference_whitening=False).reshape(BATCH, USERS)

    return step


def with_lean_sinr(precoder: Step, channel: torch.Tensor) -> torch.Tensor:
    received = (channel @ precoder(channel)).abs().square()
    signal = received.diagonal(dim1=-2, dim2=-1)
    return signal / (received.sum(-1) - signal + NOISE)


def cost(step: Step) -> float:
    return yardsticks(lambda: seconds(lambda: step(draw_channel(BATCH)), 5) / BATCH)


@torch.inference_mode()
def main() -> None:
    torch.set_num_threads(1)
    own = {
        "matched": with_sionnas_sinr(ofdm.CBFPrecodedChannel),
        "RZF": with_sionnas_sinr(ofdm.RZFPrecodedChannel, **RZF),
    }
    lean = {
        "matched": partial(with_lean_sinr, mimo.cbf_precoding_matrix),
        "RZF": partial(with_lean_sinr, partial(mimo.rzf_precoding_matrix, **RZF)),
    }
    channel = draw_channel(BATCH)
    for name in own:
        torch.testing.assert_close(own[name](channel), lean[name](channel), rtol=1e-3, atol=0)
    costs = [{name: cost(step) for name, step in steps.items()} for steps in (own, lean)]
    print(json.dumps(costs))


if __name__ == "__main__":
    main()
