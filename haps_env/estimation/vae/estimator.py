"""A trained VAE: from what the platform knows to a direction and its error."""

import math
from pathlib import Path

import numpy as np

from ...compute.arrays import Complexes, Floats
from ...compute.dense import Weights
from ...compute.threads import ONE_THREAD, Threads
from ...config import Config
from ...errors import HapsError
from ...files import storage
from ...physics.geometry import spread_loss
from ...physics.knowledge import Estimate, Knowledge
from ...physics.uncertainty import fit_variance, sway_loss, tilt_of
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
        """Each user's direction and its error, from its last report.

        Neither the Jacobian nor an M × M matrix is formed.

        Args:
            config: the environment's settings. Their array and kind of report must be the ones
                that these weights were trained for.
            known: what the platform knows, with any leading axes, such as [environment, user].
            threads: the vector environment's own; leave it out.

        Returns:
            Unit directions, complex64 [..., M]; tr C from 0 to 1, float32 [...]; `known.gain`; and
            the tilt's share of tr C.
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
        # That trace is the error over the mean's energy, and this one is over the whole.
        misalignment = trace / (1 + trace)
        tilt = tilt_of(config, flat, misalignment)
        if self.domain.codebook_oversampling:  # the mean is far shorter than g
            trace = misalignment
        else:  # on a small array the latents also hold scatter, which hides the tilt
            least = fit_variance(config, flat, math.radians(config.steering_error_deg) ** 2)
            tilt = np.maximum(tilt, spread_loss(least, config.array_shape) * (1 - misalignment))
        swayed = sway_loss(config, flat)  # the network sees the array as it was at the report
        shape = known.gain.shape
        error = (trace + swayed).clip(0, 1).astype(np.float32).reshape(shape)
        tilt = (tilt + swayed).reshape(shape)
        return Estimate.tilted(direction.reshape(*shape, -1), error, known.gain, tilt)
