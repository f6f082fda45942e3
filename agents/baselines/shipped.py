"""The tuned values that ship for the suite's tasks, so that nobody waits for their search."""

import json
from pathlib import Path
from typing import Any

from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.scenarios import SUITE
from haps_env.simulation.configure import make_config

TUNED_FILE = Path(__file__).with_name("tuned.json")  # `make tuned` writes it


def suite_values(name: str, scenario: str) -> tuple[float, ...]:
    """The baseline's parameters on one of the suite's tasks, in order. None if it has none."""
    return tuple(_shipped(name, scenario).get("values", {}).values())


def tuning_steps(name: str, scenario: str) -> int | None:
    """How many steps the search for those played."""
    return _shipped(name, scenario).get("steps")


def shipped_values(name: str, config: Config, vae: Vae | None) -> tuple[float, ...]:
    """`suite_values`, or none unless the task and its VAE are unchanged."""
    for scenario in SUITE:
        if (
            config == make_config(scenario)
            and vae
            and vae.fingerprint == vae_for(config).fingerprint
        ):
            return suite_values(name, scenario)
    return ()


def _shipped(name: str, scenario: str) -> dict[str, Any]:
    return json.loads(TUNED_FILE.read_bytes()).get(scenario, {}).get(name, {})
