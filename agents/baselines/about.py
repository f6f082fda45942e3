"""What each baseline is, in one sentence that stands alone."""

from haps_env.config import Config

_DESIGNS = {
    "mrt": "Matched beams, which ignore the other users, along",
    "rzf": "Regularised zero-forcing, which also nulls the other users, on",
    "wmmse": "Beams and powers that WMMSE optimises together, on",
    "sumrate": "WMMSE beams for the highest sum rate at the full budget, on",
    "chance": "The most efficient beams that promise users the outage target, by draws around",
}
_ESTIMATES = {
    "feedback": "the raw reports",
    "geometry": "the platform's own steering vectors",
    "fitted": "the steering vectors that best fit the reports",
    "vae": "the VAE's estimates",
    "tracked": "the tracker's estimates",
    "perfect": "the true channel",
}
_OTHERS = {
    "constant": "Every agent repeats one tuned power, on a matched beam along the VAE's estimate.",
    "constant-n3": "Every agent repeats one tuned action, which partly nulls three neighbors.",
    "sdr": "Robust beams for the worst error of the raw reports, by semidefinite relaxation.",
}
_SCHEDULERS = {
    "constant": "Every busy user gets one power level.",
    "max-rate": "A central rule that serves the users who add most to the sum rate.",
    "max-weight": "A central rule for the sum rate, with weights for the backlog.",
    "edf": "Earliest deadline first, among users that are far enough apart.",
    "queue-rzf": "Every busy user gets one power, on beams that null the others.",
    "local-rule": "Each agent picks a rate from its own observation, and asks for its power.",
    "graph-rule": "The formula of local-rule, for all users together.",
    "planner": "A central search over each waiting frame's slots up to its deadline.",
    "central-graph-rule": "A reference: graph-rule at one controller, with no delay.",
}
_IN_A_FLEET = {
    "max-rate": "Each platform serves those of its users who add most to its sum rate.",
    "max-weight": "Each platform's rule for its sum rate, with weights for the backlog.",
    "edf": "Earliest deadline first, on each platform's own users.",
    "graph-rule": "The formula of local-rule, for a platform's users together.",
}


def about_baseline(name: str, config: Config) -> str:
    """For any of `ALL_BASELINES`. With traffic, `constant` is a scheduler."""
    sentences = _OTHERS | _SCHEDULERS if config.has_traffic else _SCHEDULERS | _OTHERS
    sentences |= _IN_A_FLEET if config.has_fleet else {}
    if name in sentences:
        return sentences[name]
    estimate, design = name.split("-")
    return f"{_DESIGNS[design]} {_ESTIMATES[estimate]}."
