"""Tunes the baselines for the suite's tasks, and writes the values that the package ships.

It tunes only those that the file lacks: delete an entry to have it tuned again. Give tasks' names
to tune only theirs.
"""

import json
import sys
import time
from collections.abc import Sequence

from haps_agents.baselines import tuning
from haps_agents.baselines.methods import FOR_TRAFFIC, scheduler, suited_baselines
from haps_agents.baselines.rate_formula import Parameters
from haps_agents.baselines.rate_rules import RateRule, Search, searched
from haps_agents.baselines.shipped import TUNED_FILE
from haps_env import make_config
from haps_env.benchmark.protocol import play_seeds
from haps_env.compute.threads import one_thread
from haps_env.estimation.vae.store import vae_for
from haps_env.scenarios import BUDGETS, SUITE

CANDIDATES, EPISODES_EACH, STORED_EPISODES = 24, 24, 1024


def tuned(scenario: str, name: str) -> dict[str, float]:
    """The baseline's parameters, in the order in which it takes them."""
    config = make_config(scenario)
    vae, kind, values = vae_for(config), FOR_TRAFFIC.get(name), ()
    if isinstance(kind, type) and issubclass(kind, RateRule):  # from one start, in the top budget
        generations = BUDGETS["longest"] // (CANDIDATES * EPISODES_EACH * config.max_cycles)
        users = (count * config.num_users for count in (EPISODES_EACH, STORED_EPISODES))
        with one_thread():
            search = Search(CANDIDATES, generations, 0.7, *users)
            values = searched(config, vae, kind, Parameters(), search)
    method = scheduler(name, config, vae, *values)
    play_seeds(config, {name: method}, [0])  # it tells its values for each episode that it played
    return {key.removeprefix(tuning.TUNED): float(it[0]) for key, it in method.extras().items()}


def main(scenarios: Sequence[str] = tuple(SUITE)) -> None:
    """The command."""
    for scenario in scenarios:
        names = suited_baselines(make_config(scenario))
        for name in names:
            if name in json.loads(TUNED_FILE.read_bytes()).get(scenario, {}):
                continue
            start_s, before = time.monotonic(), tuning.PLAYED["steps"]
            entry = {"values": tuned(scenario, name), "steps": tuning.PLAYED["steps"] - before}
            print(f"{scenario} {name}: {time.monotonic() - start_s:.0f} s", flush=True)
            found = json.loads(TUNED_FILE.read_bytes())
            own = found.get(scenario, {}) | {name: entry}
            found[scenario] = {each: own[each] for each in names if each in own}
            TUNED_FILE.write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:] or tuple(SUITE))
