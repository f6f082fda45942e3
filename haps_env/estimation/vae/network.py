"""The encoder and decoder, as functions of their weights. NumPy and torch alike."""

from typing import Generic, NamedTuple

from ...compute.arrays import ArrayT, namespace, to_complex
from ...compute.dense import Weights, layer, relu
from .frame import NUM_CONDITIONS, Inputs

LATENTS = 16
PRIOR_SCALE = 10.0  # c_p: the prior has unit variance near the paper's 10 dB
_ENCODER_WIDTH = 96
_DECODER_WIDTH = 64


class Decoded(NamedTuple, Generic[ArrayT]):
    """The decoder's Gaussian over the direction g, with a diagonal covariance."""

    mean: ArrayT  # complex [..., M], in the frame
    variances: ArrayT  # [..., M]


def layer_sizes(num_probes: int, num_antennas: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each layer."""
    return {
        "encoder_in": (num_probes + NUM_CONDITIONS, _ENCODER_WIDTH),
        "encoder_mid": (_ENCODER_WIDTH, _ENCODER_WIDTH),
        "encoder_out": (_ENCODER_WIDTH, 2 * LATENTS),
        "decoder_in": (LATENTS + NUM_CONDITIONS, _DECODER_WIDTH),
        "decoder_mean": (_DECODER_WIDTH, 2 * num_antennas),
        "spread_in": (NUM_CONDITIONS + LATENTS, 32),
        "spread_out": (32, num_antennas),
    }


def prior_variance(inputs: Inputs[ArrayT]) -> ArrayT:
    """c_p / (κ + 1), as [..., 1]: the prior contracts as the line of sight grows stronger."""
    return PRIOR_SCALE * inputs.scatter


def encode(weights: Weights, inputs: Inputs[ArrayT]) -> tuple[ArrayT, ArrayT]:
    """The mean and the variance of q(z | report, a, κ): [..., LATENTS] each."""
    xp = namespace(inputs.spectrum)
    hidden = xp.concatenate([inputs.spectrum, inputs.conditions], axis=-1)
    hidden = relu(layer(weights, "encoder_in", hidden))
    hidden = hidden + relu(layer(weights, "encoder_mid", hidden))
    output, prior = layer(weights, "encoder_out", hidden), prior_variance(inputs)
    return output[..., :LATENTS] * prior**0.5, xp.exp(output[..., LATENTS:].clip(-20, 2)) * prior


def decoder_layers(
    weights: Weights, latent: ArrayT, inputs: Inputs[ArrayT]
) -> tuple[ArrayT, ArrayT]:
    """The mean's hidden layer [..., width], and the variances [..., M] over scatter / M."""
    xp = namespace(latent)
    # In units of the prior's spread, one decoder serves every Rician factor.
    joined = xp.concatenate([latent / prior_variance(inputs) ** 0.5, inputs.conditions], axis=-1)
    spread = layer(weights, "spread_out", relu(layer(weights, "spread_in", joined)))
    return xp.tanh(layer(weights, "decoder_in", joined)), xp.exp(spread.clip(-12, 12))


def decode(weights: Weights, latent: ArrayT, inputs: Inputs[ArrayT]) -> Decoded:
    """p(g | z, a, κ), for z [..., LATENTS]. The mean is the all-ones beam plus the output."""
    hidden, spread = decoder_layers(weights, latent, inputs)
    antennas = spread.shape[-1]
    mean = (to_complex(layer(weights, "decoder_mean", hidden)) + 1) * antennas**-0.5
    return Decoded(mean, spread * (inputs.scatter / antennas))
