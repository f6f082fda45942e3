"""Lets a user's parts be scored, and leaves their modes and random generators as they were."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from .copies import held_by

_GENERATORS = (np.random.BitGenerator, np.random.RandomState, random.Random)


@contextmanager
def undisturbed(parts: Any, seed: int) -> Iterator[None]:
    """Within this, the torch modules that `parts` hold are in eval mode.

    The global generators start from `seed`, so that a policy which samples has one score.
    """
    torch = sys.modules.get("torch")  # without it, there are no modules
    kinds = (torch.nn.Module, torch.Generator) if torch else ()
    opaque = (torch.Tensor, torch.Generator, torch.jit.ScriptModule) if torch else ()
    with ExitStack() as stack:
        for held in (random, np.random, *held_by(parts, (*_GENERATORS, *kinds), opaque)):
            if torch and isinstance(held, torch.nn.Module):
                for module in held.modules():  # a frozen TorchScript module has no mode
                    if getattr(module, "training", False):
                        stack.callback(setattr, module, "training", True)
                        module.training = False
            else:
                stack.callback(_rewinder(held))
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch:
            gpus = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
            stack.enter_context(torch.random.fork_rng(range(gpus)))
            torch.default_generator.manual_seed(seed)
        yield


def _rewinder(generator: Any) -> Callable[[], Any]:
    """What takes `generator` back to its present state."""
    if isinstance(generator, np.random.BitGenerator):
        return partial(setattr, generator, "state", generator.state)
    if hasattr(generator, "getstate"):
        return partial(generator.setstate, generator.getstate())
    return partial(generator.set_state, generator.get_state())
