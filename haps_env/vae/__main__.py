"""`python -m haps_env.vae` measures the shipped weights; with `--train` it remakes them first."""

import argparse

from ..config import make_config
from ..scenarios import SCENARIOS
from ..threads import one_thread
from . import calibration, store
from .domain import Domain
from .training import train

SHIPPED_UPDATES = 20_000


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m haps_env.vae", description=__doc__)
    parser.add_argument("--train", action="store_true", help="remake the shipped weights")
    parser.add_argument(
        "--scenarios",
        nargs="+",
        choices=list(SCENARIOS),
        default=list(SCENARIOS),
        help="only these",
    )
    arguments = parser.parse_args()
    configs = {name: make_config(name) for name in arguments.scenarios}
    if arguments.train:
        for domain in dict.fromkeys(map(Domain.around, configs.values())):
            train(domain, SHIPPED_UPDATES).save(store.SHIPPED / f"{domain.name}.safetensors")
    for name, config in configs.items():
        print(name, calibration.assess(store.vae_for(config), config), sep="\n")


if __name__ == "__main__":
    with one_thread():
        main()
