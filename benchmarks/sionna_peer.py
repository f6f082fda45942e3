"""Prints Sionna's cost in yardsticks to draw a 20 × 256 channel, precode and compute the SINR."""

import torch
from sionna.phy.channel import GenerateFlatFadingChannel
from sionna.phy.mimo import cbf_precoding_matrix
from timing import seconds, yardsticks

BATCH, USERS, ANTENNAS = 64, 20, 256

torch.set_num_threads(1)
draw_channel = GenerateFlatFadingChannel(ANTENNAS, USERS)


@torch.inference_mode()
def step() -> torch.Tensor:
    channel = draw_channel(BATCH)
    received = (channel @ cbf_precoding_matrix(channel)).abs().square()
    signal = received.diagonal(dim1=-2, dim2=-1)
    return signal / (received.sum(-1) - signal + 1)


if __name__ == "__main__":
    print(yardsticks(lambda: seconds(step, 5) / BATCH))
