import gymnasium
import numpy as np
import pytest

import haps_env
from haps_env import HapsError


@pytest.mark.parametrize("scenario", ["XrBusy", "XrFading", "Hotspot"])
def test_the_graph_appends_the_closeness_to_every_user(scenario):
    def first(**task):
        env = gymnasium.make_vec(f"haps/{scenario}-v0", 2, num_users=5, **task)
        observations = env.reset(seed=0)[0]
        assert observations in env.observation_space
        return observations

    full, task = first(), {"neighbors": 2, "actions": "levels"}
    plain, with_graph = first(**task), first(**task, graph=True)
    directions = full[..., :256] + 1j * full[..., 256:512]
    np.testing.assert_array_equal(with_graph[..., :-5], plain)
    np.testing.assert_allclose(
        with_graph[..., -5:], abs(directions.conj() @ directions.mT), atol=1e-5
    )


def test_the_graph_needs_a_scheduling_task():
    with pytest.raises(HapsError, match="graph belongs to the scheduling tasks"):
        haps_env.parallel_env("xr", neighbors=3, graph=True)
