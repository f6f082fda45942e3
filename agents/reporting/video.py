"""Pictures of an episode: a GIF, or one slot. They are those of the environment's `render`."""

import io
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from PIL import Image

from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.benchmark.players import play_slots, players_in
from haps_env.config import Config
from haps_env.files.storage import write_atomically
from haps_env.rendering.scene import TIMELINE_SLOTS
from haps_env.rendering.screen import RENDER_FPS

MAX_FRAMES = 200


def _frames(
    config: Config, method: Method, seed: int, slots: range, wrappers: Sequence[Any]
) -> list[Image.Image]:
    """These slots of the first held-out episode, or its last slot if it ends before them."""
    # A shorter `max_cycles` would draw another episode from a trace or a function.
    (player,) = players_in(config, [method], protocol.episode_seeds(seed, [0]), wrappers)
    screen, stop = player.env.screen, min(slots.stop, player.env.simulator.episode_slots)
    screen.mode = "rgb_array"
    played = islice(play_slots([player], stop), min(slots.start, stop - 1), None)
    with closing(player.env):
        return [Image.fromarray(screen.frame()) for _ in played]


def record(
    path: Path, config: Config, method: Method, seed: int, wrappers: Sequence[Any] = ()
) -> None:
    """Writes a GIF of the first held-out episode, or of its first MAX_FRAMES slots."""
    frames = _frames(config, method, seed, range(MAX_FRAMES), wrappers)
    first, *rest = (frame.quantize(255) for frame in frames)
    content = io.BytesIO()
    options = {"save_all": True, "duration": 1000 // RENDER_FPS, "loop": 0}
    first.save(content, "GIF", append_images=rest, **options)
    write_atomically(path, content.getvalue())


def still(
    path: Path, config: Config, method: Method, seed: int, wrappers: Sequence[Any] = ()
) -> Path:
    """Writes one slot of that episode as a PNG: with traffic, the one that fills the timeline."""
    slot = TIMELINE_SLOTS - 1 if config.has_traffic else 0
    content = io.BytesIO()
    _frames(config, method, seed, range(slot, slot + 1), wrappers)[-1].save(content, "PNG")
    write_atomically(path, content.getvalue())
    return path
