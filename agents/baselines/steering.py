"""The classical estimates: a steering vector, from the platform's own angles or from the report."""

import numpy as np

from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.physics import geometry, uncertainty
from haps_env.physics.knowledge import Estimate, Knowledge


def own_steering(config: Config, known: Knowledge) -> Estimate:
    """Along the platform's own cosines, whose pointing error nothing corrects."""
    variance = np.full(2, np.radians(config.steering_error_deg) ** 2)
    error = _misalignment(config, known, variance)
    return _along(config, known, known.cosines, error)


def fitted_steering(config: Config, known: Knowledge) -> Estimate:
    """Along the cosines that best fit the report. A codeword is a steering vector already."""
    if config.codebook_oversampling:
        error, tilt_share = uncertainty.report_error(config, known)
        return Estimate(known.report, error, known.gain, tilt_share)
    # An environment at a time keeps the spectra in the cache.
    fits = [geometry.fit_cosines(reports[:, None], config.array_shape) for reports in known.report]
    error = _misalignment(config, known, uncertainty.fit_variance(config, known, prior=1.0))
    error = np.minimum(error + uncertainty.sway_loss(config, known), 1)
    return _along(config, known, np.stack(fits), error)


def _misalignment(config: Config, known: Knowledge, variance: Floats) -> Floats:
    """Of a steering vector whose cosines have this `variance` [..., 2]."""
    scatter = uncertainty.white_share(config, known)
    return scatter + (1 - scatter) * geometry.spread_loss(variance, config.array_shape)


def _along(config: Config, known: Knowledge, cosines: Floats, error: Floats) -> Estimate:
    direction = geometry.steering_vector(cosines, config.array_shape)
    return Estimate.tilted(direction, error, known.gain, uncertainty.tilt_of(config, known, error))
