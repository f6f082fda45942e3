"""The tracker: Kalman filters that follow each user's direction over the reports.

`tracker` holds the `Tracker`, which takes each slot along this route:

    1. report_timing    which reports have just arrived, and when and where they were sent
    2. report_model     the measurement model: how much of a report is signal, and how much noise
    3. scatter_model    the state model: the scatter's power and, on a built-in channel, its ageing
    4. pointing_filter  updates the line of sight, which the VAE acquires first
    5. scatter_filter   updates the scatter across it, and predicts that over the feedback delay

A trace or a channel function comes with no model of its ageing, so two steps are added:

    ageing              within step 5, estimates the state transition from the reports
    combiner            last, mixes the result with the VAE's, by which has predicted better

A codeword carries no scatter, so with the codebook `codeword_mean` replaces steps 2 to 5.

Inside, the users of all environments lie along one axis, and nothing is shared between them.
"""

from .tracker import Tracker

__all__ = ["Tracker"]
