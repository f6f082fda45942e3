"""Networks and their optimisers as the named arrays of a checkpoint, and back."""

from collections.abc import Mapping

import torch
from numpy.typing import NDArray
from torch import nn
from torch.optim import Adam


def as_arrays(networks: nn.Module, optimisers: Mapping[str, Adam]) -> dict[str, NDArray]:
    """All weights and buffers, and the optimisers' moments."""
    named = dict(networks.state_dict())
    for name, optimiser in optimisers.items():
        for index, moments in optimiser.state_dict()["state"].items():
            named |= {f"adam.{name}.{index}.{key}": value for key, value in moments.items()}
    return {name: value.detach().cpu().numpy() for name, value in named.items()}


def load_arrays(
    networks: nn.Module, optimisers: Mapping[str, Adam], arrays: Mapping[str, NDArray]
) -> None:
    """Takes back what `as_arrays` gave."""
    networks.load_state_dict({name: torch.tensor(arrays[name]) for name in networks.state_dict()})
    for name, optimiser in optimisers.items():
        saved = optimiser.state_dict()
        for label, values in arrays.items():
            if label.startswith(f"adam.{name}."):
                index, key = label.split(".")[2:]
                saved["state"].setdefault(int(index), {})[key] = torch.tensor(values)
        optimiser.load_state_dict(saved)


def load_actor(actor: nn.Module, arrays: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """Loads a checkpoint's "actor." arrays, and returns them by the actor's own names."""
    own = {name: arrays[f"actor.{name}"] for name in actor.state_dict()}
    load_arrays(actor, {}, own)
    return own
