"""Sources of the true channel: the paper's model, 3GPP's, a file, or a user's function."""

from ..config import Config
from .builtin import builtin_channel, builtin_source
from .function import FunctionChannel
from .ray_traced import city
from .source import ChannelSource
from .trace import TraceChannel
from .varied import varied_channel

__all__ = ["builtin_channel", "channel_source", "city", "varied_channel"]


def channel_source(config: Config) -> ChannelSource:
    """The source that `config` asks for. It draws nothing until its `reset`."""
    if config.channel is not None:
        return FunctionChannel(config)
    return TraceChannel(config) if config.trace else builtin_source(config)
