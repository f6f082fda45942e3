"""How much a training run will hold in memory, worked out before anything is allocated."""

from typing import TYPE_CHECKING

from haps_env.compute.memory import require_memory
from haps_env.config import Config
from haps_env.simulation.simulator import bytes_per_env
from haps_env.tasks.scheduling import graph_names, neighbor_names

from ..training.sources import training_configs

if TYPE_CHECKING:
    from .settings import Training

_DEFAULT_REPLAY_SLOTS = 8192
_DEFAULT_REPLAY_BYTES = 256 * 2**20
DENSE_WIDTH = 128


def _slot_bytes(config: Config, training: "Training") -> int:
    """One slot in the replay: observation, controls, the critic's features and rewards."""
    if training.networks == "dense":
        floats = 9 * config.num_antennas
    elif training.actions == "power":
        floats = config.num_users + len(neighbor_names(config)) * (training.neighbors or 0)
        if training.graph:
            floats += len(graph_names(config)) * config.num_users
        if config.has_nulling:
            floats += 2 * config.num_platforms * config.num_users
    elif training.neighbors is None:
        floats = 3 * config.num_antennas
    else:
        floats = 3 * config.num_users + 2 * training.neighbors
    copies = 2 if training.wrappers else 1  # what the wrappers pass on is kept too
    return 4 * config.num_users * copies * (floats + 40)


def replay_rounds(config: Config, training: "Training") -> int:
    """How many rounds the replay holds."""
    fitting = _DEFAULT_REPLAY_BYTES // _slot_bytes(config, training)
    slots = training.replay_slots or min(_DEFAULT_REPLAY_SLOTS, fitting)
    return max(1, slots // (training.num_envs * training.episode_slots))


def check_memory(config: Config, training: "Training") -> None:
    """Refuses a run that would not fit, and names the settings to lower."""
    users, slot = config.num_users, _slot_bytes(config, training)
    round_bytes = slot * training.num_envs * training.episode_slots
    batch = training.batch_size if training.discount else training.actor_batch_size
    pairs = users * (users + (0 if training.neighbors is None else (training.neighbors + 9) ** 2))
    env_bytes = sum(map(bytes_per_env, training_configs(config, training)))
    needs = {
        "replay_slots or episode_slots": (replay_rounds(config, training) + 2) * round_bytes,
        "num_envs, num_users, neighbors or feedback_delay_ms": (
            training.num_envs * (env_bytes + 64 * pairs)
        ),
        "batch_size, actor_batch_size or neighbors": (
            batch * (6 * slot + 64 * config.num_platforms * pairs)
            + 1024 * users * training.batch_size
        ),
    }
    if training.networks == "dense":
        # Weights, targets, gradients, Adam's two moments, and the copies that saving makes.
        weights = users * users * (4 * config.num_antennas + 4) * DENSE_WIDTH
        needs["num_users or the array size, or use networks = 'structured'"] = 4 * 13 * weights
    what = "training" if training.preset is None else f"training with --preset {training.preset}"
    require_memory(sum(needs.values()), what, max(needs, key=needs.__getitem__))
