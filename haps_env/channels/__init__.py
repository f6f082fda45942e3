"""Sources of the true channel: the paper's model, 3GPP's, or a file."""

from ..config import Config
from .clustered import ClusteredChannel
from .rician import RicianChannel
from .source import ChannelSource
from .trace import TraceChannel


def channel_source(config: Config) -> ChannelSource:
    if config.trace:
        return TraceChannel(config)
    return ClusteredChannel(config) if config.environment else RicianChannel(config)
