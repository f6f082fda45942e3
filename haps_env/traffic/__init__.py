"""Sources of the frames that arrive: 3GPP's video, or a function. They never depend on actions."""

from ..config import Config
from ..randomness import Generators
from .function import GivenArrivals
from .mixed import mixed_traffic
from .video import VideoArrivals, builtin_traffic

__all__ = ["builtin_traffic", "mixed_traffic"]

Arrivals = VideoArrivals | GivenArrivals


def arrivals_for(config: Config, generators: Generators) -> Arrivals:
    """The frames of one episode in each environment."""
    return (VideoArrivals if config.traffic is None else GivenArrivals)(config, generators)
