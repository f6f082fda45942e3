"""What the leaderboard keeps of one method on one task, and the files in which ours ship."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark import Result
from haps_env.benchmark.result import Timing
from haps_env.config import Config
from haps_env.files import storage
from haps_env.simulation.configure import make_config

SHIPPED = Path(__file__).parent / "results"
EPISODES = 500
METRICS = ("reward", "late_share", "power_w")
# By task, the tests with no further training: the changes of each, and how many episodes it has.
_TESTS: dict[str, dict[str, Any]] = {
    "city": {"channel": "city"},
    "crowd": {"num_users": 40, "coverage_radius_km": 8 * 2**0.5, "max_power_w": 80.0},
}
TRANSFERS = {"suite-busy": _TESTS, "suite-mixed": _TESTS}
TRANSFER_EPISODES = 100
_KIND = "leaderboard entry"

Curve = list[tuple[int, float]]  # the validation reward after so many steps


class Facts(NamedTuple):
    """What a row says of its method, beside the scores."""

    sees: str
    trained_on: str | None  # None for a baseline
    steps: int | None  # of each seed's training, or of a baseline's tuning; None if not stated
    actions: str = "levels"  # as `Task` has them
    about: str = ""  # one sentence
    suite_note: str = ""  # why it does not play the suite's task, and so has no rank
    note: str = ""


class Entry(NamedTuple):
    """Each list has an item for each training seed."""

    facts: Facts
    results: list[Result]
    transfers: dict[str, list[Result]]  # by test; one that the method cannot play is absent
    curves: list[Curve]  # a baseline's is one point, and a policy that has none has no items

    @property
    def has_one_seed(self) -> bool:
        """Whether it was trained, and nothing shows how much another seed would differ."""
        is_trained = self.facts.trained_on is not None and self.facts.steps != 0
        return is_trained and len(self.results) == 1

    def on_first(self, episodes: int) -> "Entry":
        """As if it had played no more than so many."""

        def cut(results: list[Result]) -> list[Result]:
            rows = [{key: each.per_episode[key][:episodes] for key in METRICS} for each in results]
            return [Result(own, results[0].timing, results[0].config, 0) for own in rows]

        transfers = {test: cut(results) for test, results in self.transfers.items()}
        return self._replace(results=cut(self.results), transfers=transfers)


def transfer_config(scenario: str, test: str) -> Config:
    """The settings of one of the task's `TRANSFERS`."""
    return make_config(scenario, **TRANSFERS[scenario][test])


def entry_path(scenario: str, name: str) -> Path:
    """Where the package keeps this method's entry."""
    return SHIPPED / scenario / f"{name}.safetensors"


def save_entry(path: Path, entry: Entry) -> None:
    """Keeps the `METRICS` of each seed in each episode."""
    arrays = {
        f"{part}.{metric}": np.array([each.per_episode[metric] for each in results], np.float32)
        for part, results in {"task": entry.results, **entry.transfers}.items()
        for metric in METRICS
    }
    header = {
        "facts": entry.facts._asdict(),
        "timing": np.median([result.timing for result in entry.results], 0).tolist(),
        "curves": entry.curves,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    storage.write_atomically(path, storage.encode(_KIND, arrays, header))


def shipped_entries(scenario: str) -> dict[str, Entry]:
    """The project's own, by name."""
    paths = sorted((SHIPPED / scenario).glob("*.safetensors"))
    return {path.stem: _load_entry(path, scenario) for path in paths}


def _load_entry(path: Path, scenario: str) -> Entry:
    arrays, header = storage.decode(_KIND, storage.read_bytes(path), path)

    def results(part: str, config: Config) -> list[Result]:
        values = np.stack([arrays[f"{part}.{metric}"] for metric in METRICS], axis=1).astype(float)
        timing = Timing(*header["timing"])
        return [Result(dict(zip(METRICS, seed, strict=True)), timing, config, 0) for seed in values]

    transfers = {
        test: results(test, transfer_config(scenario, test))
        for test in TRANSFERS.get(scenario, ())
        if f"{test}.reward" in arrays
    }
    own = results("task", make_config(scenario))
    return Entry(Facts(**header["facts"]), own, transfers, header["curves"])
