"""Each name of a column, held against what the environment reports in another way."""

import numpy as np
import pytest

import haps_env
from haps_env.wrappers import agent_spaces

LINKS = [{}, {"traffic_mbps": 30}, {"link": "nr"}, {"traffic_mbps": 30, "link": "nr"}]
TASKS = [
    {},
    {"neighbors": 0},
    {"neighbors": 5},
    {"neighbors": 2, "actions": "power"},
    {"neighbors": 5, "actions": "levels", "graph": True},
]


def columns(settings, task):
    """By name, each agent's value after some slots of silence; the infos; and the environment."""
    env = haps_env.parallel_env("small", max_power_w=1e-3, **settings, **task)
    env.reset(seed=0)
    space = agent_spaces(env)[1]
    for _ in range(20):
        silent = 0 if task.get("actions") == "levels" else np.full(space.shape, -1, np.float32)
        observations, _, _, _, infos = env.step(dict.fromkeys(env.agents, silent))
    names = haps_env.observation_names(env.config, **task)
    assert len(set(names)) == len(names)
    return dict(zip(names, np.array(list(observations.values())).T, strict=True)), infos, env


@pytest.mark.parametrize("settings", LINKS)
@pytest.mark.parametrize("task", TASKS)
def test_an_agents_own_scalars_have_the_same_names_and_values_in_every_task(settings, task):
    full, infos, env = columns(settings, {})
    found, config = columns(settings, task)[0], env.config
    own = [name for name in full if not name.startswith("direction_")]
    assert len(own) == 4 + 4 * config.has_traffic + 2 * config.has_link_adaptation
    for name in set(own) - {"previous_sinr", "margin", "last_block_lost"}:  # actions change these
        np.testing.assert_allclose(found[name], full[name], rtol=1e-4, err_msg=name)
    known = env.unwrapped.knowledge
    snr = known.gain[0] * config.equal_share_w / config.noise_w
    np.testing.assert_allclose(10 ** found["snr"], snr, rtol=1e-4)
    np.testing.assert_allclose(10 ** found["rician"], known.rician[0], rtol=1e-4)
    if config.has_traffic:
        assert found["busy"].tolist() == [info["backlog_mbit"] > 0 for info in infos.values()]


def test_the_columns_about_other_users_follow_from_the_directions():
    settings = {"traffic_mbps": 30}
    full = columns(settings, {})[0]
    vectors = np.array(
        [full[f"direction_{m}_real"] + 1j * full[f"direction_{m}_imag"] for m in range(16)]
    ).T
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1, rtol=1e-5)
    closeness = np.abs(vectors.conj() @ vectors.T)
    second = np.argsort(-closeness)[:, 2]
    to_second = closeness[range(4), second]

    levels = columns(settings, {"neighbors": 2, "actions": "levels", "graph": True})[0]
    np.testing.assert_allclose(levels["closeness_user_3"], closeness[:, 3], atol=1e-5)
    np.testing.assert_allclose(levels["neighbor_2_closeness"], to_second, atol=1e-5)
    weighted = to_second * full["backlog"][second]
    np.testing.assert_allclose(levels["neighbor_2_backlog"], weighted, atol=1e-5)
    assert weighted.any()

    beams = columns(settings, {"neighbors": 2})[0]
    np.testing.assert_allclose(beams["pair_0_2_real"], to_second, atol=1e-5)
    np.testing.assert_allclose(beams["pair_0_2_imag"], 0, atol=1e-5)
    np.testing.assert_array_equal(beams["neighbor_2_snr"], full["snr"][second])


def test_arguments_that_make_no_task_are_refused():
    with pytest.raises(haps_env.HapsError, match="give neighbors"):
        haps_env.observation_names(haps_env.make_config(), actions="levels")
    with pytest.raises(haps_env.HapsError, match="a scenario's name"):
        haps_env.observation_names(haps_env.parallel_env("xr"))
