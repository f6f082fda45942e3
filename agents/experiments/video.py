"""Records an episode as a GIF."""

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


def record(path: Path, config: Config, method: protocol.Method, seed: int) -> None:
    """The first held-out episode, or its first MAX_FRAMES slots."""
    frames = []

    def draw(simulator: Simulator, downlink: Downlink) -> None:
        assert downlink.last.beams
        actions = downlink.last.beams.actions(config).astype(float)
        image = rendering.slot_frame(simulator, downlink, actions)
        frames.append(Image.fromarray(image).quantize(255))

    method.max_slots = None
    short = config.replace(max_cycles=min(config.max_cycles, MAX_FRAMES))
    protocol.play_seeds(short, {"filmed": method}, protocol.episode_seeds(seed, [0]), 0, draw)
    content = io.BytesIO()
    options = {"save_all": True, "duration": 1000 // RENDER_FPS, "loop": 0}
    frames[0].save(content, "GIF", append_images=frames[1:], **options)
    write_atomically(path, content.getvalue())
