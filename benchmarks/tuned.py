"""Tunes the baselines for the suite's tasks, and writes the values that the package ships.

It tunes only those that the file lacks: delete an entry to have it tuned again.
"""

import json
import time

from haps_agents.baselines.methods import scheduler, suited_baselines
from haps_agents.baselines.shipped import TUNED_FILE
from haps_agents.baselines.tuning import TUNED
from haps_env import make_config
from haps_env.benchmark.protocol import play_seeds
from haps_env.estimation.vae.store import vae_for
from haps_env.scenarios import SUITE


def tuned(scenario: str, name: str) -> dict[str, float]:
    """The baseline's parameters, in the order in which it takes them."""
    config = make_config(scenario)
    method = scheduler(name, config, vae_for(config))
    play_seeds(config, {name: method}, [0])  # it tells its values for each episode that it played
    return {key.removeprefix(TUNED): float(values[0]) for key, values in method.extras().items()}


def main() -> None:
    """The command."""
    found = json.loads(TUNED_FILE.read_bytes())
    for scenario in SUITE:
        own = found.setdefault(scenario, {})
        for name in suited_baselines(make_config(scenario)):
            if name not in own:
                start_s, own[name] = time.monotonic(), tuned(scenario, name)
                print(f"{scenario} {name}: {time.monotonic() - start_s:.0f} s", flush=True)
                TUNED_FILE.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
