"""The physics-informed VAE, which estimates a user's direction from its last report.

An estimate takes this route:

    frame      the report, relative to the platform's steering vector, becomes the inputs
    network    the encoder gives the latents, and the decoder a mean and variances
    folded     the same decoder, rearranged to give the direction and tr C quickly
    estimator  `Vae`, which joins them and also gives the whole covariance

The weights take this one: `domain` is the range of settings that they cover, `training` makes them
(in torch, through the same `network`), `store` finds them, and `calibration` measures them.
"""

from ...lazy import lazy_attributes

__getattr__ = lazy_attributes(__name__)
