"""A trained VAE: from what the platform knows to a direction and its covariance."""

from pathlib import Path

import numpy as np

from ...compute.arrays import Complexes, Floats, Ints, energy, to_complex
from ...compute.dense import Weights
from ...compute.threads import ONE_THREAD, Threads
from ...config import Config
from ...errors import HapsError
from ...files import storage
from ...physics.knowledge import Estimate, Knowledge
from ...physics.uncertainty import Covariance, sway_loss
from . import frame, network
from .domain import Domain
from .folded import FoldedDecoder

_KIND = "VAE"
# Many users at once: most of the work is matrix products, which mind the cache less than calls.
_CHUNK_ENTRIES = 640 * 256


def inputs_of(config: Config, known: Knowledge, domain: Domain) -> tuple[frame.Inputs, Complexes]:
    """The network's inputs for `known` [user, ...], and the `frame.carrier` [user, M]."""
    spectrum, carrier = _spectrum_and_carrier(config, known, domain)
    return frame.Inputs(spectrum, *frame.conditions(config, known)), carrier


def _spectrum_and_carrier(
    config: Config, known: Knowledge, domain: Domain
) -> tuple[Floats, Complexes]:
    carrier = frame.carrier(config, known)
    framed = carrier.conj()
    framed *= known.report
    return frame.spectrum(config, framed, domain.max_pointing_deg), carrier


def flattened(known: Knowledge) -> Knowledge:
    """`known` with its leading axes, such as [environment, user], merged into one."""
    leading = known.gain.ndim
    return Knowledge._make(part.reshape(-1, *part.shape[leading:]) for part in known)


class Vae:
    """A trained VAE, run in NumPy. It has no memory, and treats each user alone.

    Attributes:
        domain: the range of settings that it was trained on.
        weights: the arrays of `network.layer_sizes`, by name.
        fingerprint: a checksum of the weights.
    """

    def __init__(self, domain: Domain, weights: Weights) -> None:
        self.domain, self.weights = domain, weights
        self.fingerprint = storage.checksum(weights)
        self._decoder = FoldedDecoder(weights)

    @classmethod
    def load(cls, path: Path) -> "Vae":
        """Reads a safetensors file that `save` wrote. A damaged one raises `HapsError`."""
        weights, header = storage.decode(_KIND, storage.read_bytes(path), path)
        return cls(Domain(**header["domain"]), weights)

    def save(self, path: Path) -> None:
        """Writes the weights and their domain as one safetensors file."""
        content = storage.encode(_KIND, self.weights, {"domain": self.domain._asdict()})
        storage.write_atomically(path, content)

    def check_array(self, config: Config) -> None:
        """Refuses settings with another array, or with another kind of report."""
        if self.domain[:2] != config.array_shape:
            raise HapsError(
                f"these VAE weights are for an array of {self.domain[:2]}, not {config.array_shape}"
            )
        if self.domain.codebook_oversampling != config.codebook_oversampling:
            raise HapsError(
                "these VAE weights are for reports with codebook_oversampling = "
                f"{self.domain.codebook_oversampling}, not {config.codebook_oversampling}; "
                "leave the weights out to get ones that fit"
            )

    def estimate(self, config: Config, known: Knowledge, threads: Threads = ONE_THREAD) -> Estimate:
        """Each user's direction and tr C, from its last report.

        Neither the Jacobian nor an M × M matrix is formed.

        Args:
            config: the environment's settings. Their array and kind of report must be the ones
                that these weights were trained for.
            known: what the platform knows, with any leading axes, such as [environment, user].
            threads: the vector environment's own; leave it out.

        Returns:
            Unit directions, complex64 [..., M]; tr C from 0 to 1, float32 [...]; and `known.gain`.
        """
        self.check_array(config)
        flat = flattened(known)
        direction, trace = np.empty_like(flat.report), np.empty(len(flat.gain), np.float32)
        at_once = _CHUNK_ENTRIES // max(config.num_antennas, 256)
        # For all users at once: in threads, these many small operations would wait for the lock.
        conditions, scatter = frame.conditions(config, flat)

        def estimate_rows(start: int) -> None:
            rows = slice(start, start + at_once)
            part = Knowledge._make(field[rows] for field in flat)
            spectrum, carrier = _spectrum_and_carrier(config, part, self.domain)
            inputs = frame.Inputs(spectrum, conditions[rows], scatter[rows])
            mean, trace[rows] = self._decoder(*network.encode(self.weights, inputs), inputs)
            np.multiply(mean, carrier, out=direction[rows])

        threads.map(estimate_rows, range(0, len(trace), at_once))
        if self.domain.codebook_oversampling:
            trace /= 1 + trace
        trace += sway_loss(config, flat)  # the network sees the array as it was at the report
        shape = known.gain.shape
        return Estimate(direction.reshape(*shape, -1), trace.clip(0, 1).reshape(shape), known.gain)

    def covariance(
        self, config: Config, known: Knowledge, age_slots: Ints | None = None
    ) -> Covariance:
        """Π⊥ (diag σ_g² + J diag σ_z² Jᴴ) Π⊥ / ‖μ_g‖², with the leading axes of `known`.

        A codeword leaves so much unknown that μ_g is far shorter than g, and that trace would
        overstate the error. With the codebook the divisor is the energy of mean and error together.
        A sway adds its tilt since the report, which is `age_slots` old if the estimate was held.
        """
        self.check_array(config)
        inputs, carrier = inputs_of(config, flattened(known), self.domain)
        latent, latent_variance = network.encode(self.weights, inputs)
        decoded = network.decode(self.weights, latent, inputs)
        shrink = 1 / energy(decoded.mean)[:, None]
        mixing, output = network.jacobian_parts(
            self.weights, decoded, latent_variance * shrink, inputs
        )
        direction, variances = decoded.mean * np.sqrt(shrink) * carrier, decoded.variances * shrink
        factors = to_complex(mixing @ output) * carrier[:, None]
        if self.domain.codebook_oversampling:
            whole = 1 + Covariance(direction, variances, factors).trace()[:, None]
            variances, factors = variances / whole, factors / np.sqrt(whole)[..., None]
        parts = (direction, variances, factors)
        found = Covariance(*[part.reshape(*known.gain.shape, *part.shape[1:]) for part in parts])
        if not config.has_sway:
            return found
        return found.with_tilt(sway_loss(config, known, age_slots), config.array_shape)
