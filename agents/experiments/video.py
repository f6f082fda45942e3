"""Pictures of an episode: a GIF, or one slot."""

import io
from pathlib import Path

from PIL import Image

from haps_env.benchmark import protocol
from haps_env.config import Config
from haps_env.downlink import Downlink
from haps_env.envs import rendering
from haps_env.envs.core import RENDER_FPS
from haps_env.simulator import Simulator
from haps_env.storage import write_atomically

MAX_FRAMES = 200


def _frames(config: Config, method: protocol.Method, seed: int, slots: range) -> list[Image.Image]:
    """Of the first held-out episode."""
    frames = []

    def draw(simulator: Simulator, downlink: Downlink) -> None:
        assert downlink.last.beams
        if simulator.slot in slots:
            actions = downlink.last.beams.actions(config).astype(float)
            frames.append(Image.fromarray(rendering.slot_frame(simulator, downlink, actions)))

    method.max_slots = None
    short = config.replace(max_cycles=min(config.max_cycles, slots.stop))
    protocol.play_seeds(short, {"filmed": method}, protocol.episode_seeds(seed, [0]), 0, draw)
    return frames


def record(path: Path, config: Config, method: protocol.Method, seed: int) -> None:
    """The first held-out episode, or its first MAX_FRAMES slots."""
    first, *rest = (it.quantize(255) for it in _frames(config, method, seed, range(MAX_FRAMES)))
    content = io.BytesIO()
    options = {"save_all": True, "duration": 1000 // RENDER_FPS, "loop": 0}
    first.save(content, "GIF", append_images=rest, **options)
    write_atomically(path, content.getvalue())


def still(path: Path, config: Config, method: protocol.Method, seed: int) -> Path:
    """One slot of that episode as a PNG: with traffic, one in which the queues have filled."""
    slot = min(config.deadline_slots, MAX_FRAMES) if config.has_traffic else 0
    content = io.BytesIO()
    _frames(config, method, seed, range(slot + 1))[-1].save(content, "PNG")
    write_atomically(path, content.getvalue())
    return path
