"""Prints Sionna's cost in yardsticks to draw a 20 × 256 channel, precode and compute the SINR.

The first figure is with matched beams, the least work that can be asked, and the second with RZF.
"""

from collections.abc import Callable

import torch
from sionna.phy.channel import GenerateFlatFadingChannel
from sionna.phy.mimo import cbf_precoding_matrix, rzf_precoding_matrix
from timing import seconds, yardsticks

BATCH, USERS, ANTENNAS = 64, 20, 256

torch.set_num_threads(1)
draw_channel = GenerateFlatFadingChannel(ANTENNAS, USERS)


def cost(precode: Callable[[torch.Tensor], torch.Tensor]) -> float:
    @torch.inference_mode()
    def step() -> torch.Tensor:
        channel = draw_channel(BATCH)
        received = (channel @ precode(channel)).abs().square()
        signal = received.diagonal(dim1=-2, dim2=-1)
        return signal / (received.sum(-1) - signal + 1)

    return yardsticks(lambda: seconds(step, 5) / BATCH)


if __name__ == "__main__":
    print(cost(cbf_precoding_matrix), cost(lambda it: rzf_precoding_matrix(it, alpha=0.5)))
