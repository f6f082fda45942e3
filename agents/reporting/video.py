"""Pictures of an episode: a GIF, or one slot. They are those of the environment's `render`."""

import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image

from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.benchmark.wrapped import play_wrapped
from haps_env.config import Config
from haps_env.envs.core import RENDER_FPS
from haps_env.envs.joint import HapsVectorEnv
from haps_env.envs.scene import TIMELINE_SLOTS
from haps_env.support.storage import write_atomically

MAX_FRAMES = 200


class _EnoughFilmed(Exception):
    """Stops the episode. A shorter `max_cycles` would draw another one from a trace or function."""


def _frames(
    config: Config, method: Method, seed: int, slots: range, wrappers: Sequence[Any]
) -> list[Image.Image]:
    """These slots of the first held-out episode, or its last slot if it ends before them."""
    frames = []

    def film(env: HapsVectorEnv) -> None:
        if env.slots_played > slots.start or not env.running:
            frames.append(Image.fromarray(env.render()[0]))
        if env.slots_played == slots.stop:
            env.close()
            raise _EnoughFilmed

    with suppress(_EnoughFilmed):
        play_wrapped(config, method, protocol.episode_seeds(seed, [0])[0], 0, wrappers, film)
    return frames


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
