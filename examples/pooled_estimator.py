"""An estimator that pools all users' pointing errors, and so corrects a sway of the array.

A sway shifts all users' directions by nearly the same amount, but the VAE and the tracker treat
each user alone. This reads each user's direction cosines from its codeword, and corrects the
platform's own by their mean error. It then asks the VAE, as for an array that does not sway.
Pooling also spreads the codewords' own errors, so it loses a little on a level array.
"""

import argparse

import numpy as np

import haps_env


def alignments(oversampling, sway_deg, episodes):
    """That of the VAE alone, and that with pooling."""
    level = haps_env.make_config("hotspot", codebook_oversampling=oversampling)
    vae = haps_env.estimation.vae.store.vae_for(level)

    def pooled(known):
        steps = known.report[..., [level.array_cols, 1]] / known.report[..., :1]  # along x and y
        errors = np.angle(steps * np.exp(-1j * np.pi * known.cosines)) / np.pi
        corrected = known.cosines + errors.mean(axis=1, keepdims=True)
        return vae.estimate(level, known._replace(cosines=corrected))

    def alignment(csi):
        matched = haps_env.Precoder(lambda slot: slot.channel.conj().T, csi=csi)
        task = {"codebook_oversampling": oversampling, "attitude_error_deg": sway_deg}
        result = haps_env.benchmark.evaluate(
            matched, "hotspot", episodes=episodes, max_cycles=1, **task
        )
        return result["alignment"]

    return alignment("vae"), alignment(pooled)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--oversampling", type=int, default=1, help="the codebook's: 1, 2 or 4")
    parser.add_argument("--episodes", type=int, default=500, help="episodes to score on")
    args = parser.parse_args()
    for sway_deg in (0, 2):
        alone, together = alignments(args.oversampling, sway_deg, args.episodes)
        print(f"A sway of {sway_deg} degrees: {alone:.3f} alone, and {together:.3f} pooled")
