"""`python -m haps_env.estimation.vae` measures the shipped weights, which `--train` remakes."""

import argparse

from ...compute.threads import one_thread
from ...config import Config
from ...scenarios import SCENARIOS
from ...simulation.configure import make_config
from . import calibration, store
from .domain import Domain
from .training import train

SHIPPED_UPDATES = 20_000
_CODEBOOK_UPDATES = 8000  # a codeword holds two numbers, which are sooner learnt
_CODEBOOK_ARRAY = (16, 16)
_REPORTS = ("paper", "codebook")


def _distinct_channels(scenarios: list[str]) -> dict[str, Config]:
    """Settings by title. Scenarios that differ only in their offered traffic share one entry."""
    names: dict[Config, list[str]] = {}
    for name in dict.fromkeys(scenarios):
        names.setdefault(make_config(name, traffic_mbps=None), []).append(name)
    return {" and ".join(alike): config for config, alike in names.items()}


def _configs(scenarios: list[str], reports: list[str]) -> dict[str, Config]:
    """The settings that weights ship for, by their title."""
    plain = _distinct_channels(scenarios)
    with_codebook = {
        f"{name}, codebook at O = {oversampling}": base.replace(codebook_oversampling=oversampling)
        for oversampling in (1, 2, 4)
        for name, base in plain.items()
        if base.array_shape == _CODEBOOK_ARRAY
    }
    return (plain if "paper" in reports else {}) | (with_codebook if "codebook" in reports else {})


def main() -> None:
    """Prints each setting's alignment and coverage, after training each range once if asked."""
    parser = argparse.ArgumentParser(prog="python -m haps_env.estimation.vae", description=__doc__)
    parser.add_argument("--train", action="store_true", help="remake the shipped weights")
    parser.add_argument(
        "--scenarios",
        nargs="+",
        choices=list(SCENARIOS),
        default=list(SCENARIOS),
        help="only these",
    )
    parser.add_argument(
        "--reports", nargs="+", choices=_REPORTS, default=_REPORTS, help="only these quantisers"
    )
    arguments = parser.parse_args()
    configs = _configs(arguments.scenarios, arguments.reports)
    if arguments.train:
        for domain in dict.fromkeys(map(Domain.around, configs.values())):
            updates = _CODEBOOK_UPDATES if domain.codebook_oversampling else SHIPPED_UPDATES
            train(domain, updates).save(store.SHIPPED / f"{domain.name}.safetensors")
    for name, config in configs.items():
        print(name, calibration.assess(store.vae_for(config), config), sep="\n")


if __name__ == "__main__":
    with one_thread():
        main()
