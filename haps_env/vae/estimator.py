"""A trained VAE: from what the platform knows to a direction and its covariance."""

from pathlib import Path

import numpy as np

from .. import storage
from ..arrays import Array, chunks, energy, pack, squared, to_complex
from ..config import Config
from ..errors import HapsError
from ..knowledge import Estimate, Knowledge
from ..layers import Weights
from ..physics.uncertainty import Covariance
from . import frame, network
from .domain import Domain

_KIND = "VAE"


def inputs_of(config: Config, known: Knowledge, domain: Domain) -> tuple[frame.Inputs, Array]:
    """The network's inputs for flat `known`, and the carrier that leaves the frame."""
    carrier = frame.carrier(config, known)
    spectrum = frame.spectrum(config, known.report * carrier.conj(), domain.max_pointing_deg)
    return frame.Inputs(spectrum, *frame.conditions(config, known)), carrier


def flattened(known: Knowledge) -> Knowledge:
    """`known` with one leading axis."""
    leading = known.gain.ndim
    return Knowledge(*[part.reshape(-1, *part.shape[leading:]) for part in known])


class Vae:
    def __init__(self, domain: Domain, weights: Weights) -> None:
        self.domain, self.weights = domain, weights
        self.fingerprint = storage.checksum(weights)
        output = weights["decoder_mean_weight"]
        self._output_gram = output @ output.T
        self._turned_output = pack(-1j * to_complex(output))

    @classmethod
    def load(cls, path: Path) -> "Vae":
        weights, header = storage.decode(_KIND, storage.read_bytes(path), path)
        return cls(Domain(**header["domain"]), weights)

    def save(self, path: Path) -> None:
        content = storage.encode(_KIND, self.weights, {"domain": self.domain._asdict()})
        storage.write_atomically(path, content)

    def check_array(self, config: Config) -> None:
        if self.domain[:2] != config.array_shape:
            raise HapsError(
                f"these VAE weights are for an array of {self.domain[:2]}, not {config.array_shape}"
            )

    def _infer(self, config: Config, known: Knowledge) -> tuple[Array, ...]:
        """The unit mean in the frame, the carrier, and C's parts, all divided by ‖μ‖."""
        inputs, carrier = inputs_of(config, known, self.domain)
        latent, latent_variance = network.encode(self.weights, inputs)
        decoded = network.decode(self.weights, latent, inputs)
        shrink = 1 / energy(decoded.mean)[:, None]
        mixing, output = network.jacobian_parts(
            self.weights, decoded, latent_variance * shrink, inputs
        )
        return decoded.mean * np.sqrt(shrink), carrier, decoded.variances * shrink, mixing, output

    def estimate(self, config: Config, known: Knowledge) -> Estimate:
        """The direction and tr C. Neither the Jacobian nor an M × M matrix is formed."""
        flat = flattened(known)
        direction, trace = np.empty_like(flat.report), np.empty(len(flat.gain), np.float32)
        for rows in chunks(len(trace), max(config.num_antennas // 2, 128)):
            part = Knowledge(*[field[rows] for field in flat])
            mean, carrier, variances, mixing, output = self._infer(config, part)
            np.multiply(mean, carrier, out=direction[rows])
            packed = pack(mean)
            stretched = mixing.reshape(-1, len(output)) @ self._output_gram
            latent = np.vecdot(stretched.reshape(len(mean), -1), mixing.reshape(len(mean), -1))
            along_mean = np.stack([packed @ output.T, packed @ self._turned_output.T], axis=-1)
            latent -= energy((mixing @ along_mean).reshape(len(mean), -1))
            trace[rows] = np.vecdot(variances, 1 - squared(mean)) + latent
        shape = known.gain.shape
        return Estimate(direction.reshape(*shape, -1), trace.clip(0, 1).reshape(shape), known.gain)

    def covariance(self, config: Config, known: Knowledge) -> Covariance:
        """Π⊥ (diag σ_g² + J diag σ_z² Jᴴ) Π⊥ / ‖μ_g‖²."""
        mean, carrier, variances, mixing, output = self._infer(config, flattened(known))
        factors = to_complex(mixing @ output) * carrier[:, None]
        parts = (mean * carrier, variances, factors)
        return Covariance(*[part.reshape(*known.gain.shape, *part.shape[1:]) for part in parts])
