"""The tuned values that ship for the suite's tasks, so that nobody waits for their search."""

import json
from pathlib import Path

from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.scenarios import SUITE
from haps_env.simulation.configure import make_config

TUNED_FILE = Path(__file__).with_name("tuned.json")  # `make tuned` writes it


def shipped_values(name: str, config: Config, vae: Vae | None) -> tuple[float, ...]:
    """The baseline's parameters in order, or none unless the task and its VAE are unchanged."""
    for scenario in SUITE:
        if (
            config == make_config(scenario)
            and vae
            and vae.fingerprint == vae_for(config).fingerprint
        ):
            by_name = json.loads(TUNED_FILE.read_bytes())[scenario]
            return tuple(by_name.get(name, {}).values())
    return ()
