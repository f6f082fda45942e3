"""The file for marl-eval, which takes the runs of the first algorithm and asks all for them."""

import json

import numpy as np
import pytest

import haps_env
from haps_agents.baselines import score
from haps_env.benchmark import marl_eval_json


@pytest.fixture(scope="module")
def results():
    return [score("geometry-mrt", "small", 2, seed=seed, max_cycles=2) for seed in range(4)]


def rewards(exported):
    return {
        name: {run: it["absolute_metrics"]["reward"][0] for run, it in runs.items()}
        for name, runs in exported["haps"]["small"].items()
    }


def test_a_baseline_fills_as_many_runs_as_a_learner_has_seeds(results):
    exported = marl_eval_json("small", {"mrt": results[:1], "ppo": results[1:]}, {"ppo": 9})
    assert rewards(exported) == {
        "mrt": {f"run_{seed}": results[0]["reward"] for seed in range(3)},
        "ppo": {f"run_{seed}": results[1 + seed]["reward"] for seed in range(3)},
    }


def test_a_learner_with_more_seeds_is_cut_with_a_warning_and_none_is_repeated(results):
    with pytest.warns(UserWarning, match="only 2 of those of many"):
        exported = marl_eval_json("small", {"many": results, "few": results[2:]})
    assert [len(set(runs.values())) for runs in rewards(exported).values()] == [2, 2]
    with pytest.raises(haps_env.HapsError, match="ppo has no result"):
        marl_eval_json("small", {"ppo": []})


@pytest.mark.parametrize("order", [("mrt", "ppo"), ("ppo", "mrt")])
def test_marl_eval_reads_every_seed(results, order):
    how = "pip install --no-deps id-marl-eval colorama"
    tools = pytest.importorskip("marl_eval.utils.data_processing_utils", reason=f"needs {how}")
    by_name = {"mrt": results[:1], "ppo": results[1:]}
    text = json.dumps(marl_eval_json("small", {it: by_name[it] for it in order}, {"ppo": 9}))
    processed = tools.data_process_pipeline(json.loads(text), ["return"])
    matrices = tools.create_matrices_for_rliable(processed, "haps", ["return"])[0]["mean_reward"]
    np.testing.assert_allclose(matrices["ppo"][:, 0], [it["reward"] for it in results[1:]])
    np.testing.assert_allclose(matrices["mrt"], np.full((3, 1), results[0]["reward"]))


def test_a_runs_name_tells_its_seed_and_shared_seeds_are_matched(results):
    def names(**seeds):
        given = {name: results[: len(own)] for name, own in seeds.items()}
        return rewards(marl_eval_json("small", given, seeds=seeds))

    first, second = (result["reward"] for result in results[:2])
    assert names(a=[7, 3], b=[3, 7]) == {
        "a": {"run_3": second, "run_7": first},
        "b": {"run_3": first, "run_7": second},
    }
    assert names(a=[1, 5], b=[5, 9])["a"] == {"run_0": second, "run_1": first}
    assert len(names(a=[4, 4])["a"]) == 2
    with pytest.raises(haps_env.HapsError, match=r"1 result.* and 2 seed"):
        marl_eval_json("small", {"a": results[:1]}, seeds={"a": [0, 1]})


def test_marl_eval_merges_any_tasks_and_keeps_all_names_apart():
    how = "pip install --no-deps id-marl-eval colorama"
    tools = pytest.importorskip("marl_eval.utils.data_processing_utils", reason=f"needs {how}")
    merged, expected = {}, []
    for task, baseline in (("suite-fading", "edf"), ("suite-mini", "edf"), ("small", "vae-mrt")):
        seeds = [score(baseline, task, 2, seed=seed) for seed in range(2)]
        merged |= marl_eval_json(task, {"a, b": seeds, "A B": seeds[::-1]})["haps"]
        expected.append([it["reward"] for it in seeds])
    processed = tools.data_process_pipeline({"haps": merged}, ["return"])
    matrices = tools.create_matrices_for_rliable(processed, "haps", ["return"])[0]["mean_reward"]
    np.testing.assert_allclose(matrices["a b"].T, expected)
    np.testing.assert_allclose(matrices["a b (2)"][::-1].T, expected)


def test_all_tasks_have_the_same_metrics_and_names_differ_in_lower_case(results):
    fading = [score("edf", "suite-fading", 2)]
    exported = marl_eval_json("any", {"a, b": fading, "A B": results[:1]})["haps"]["any"]
    assert list(exported) == ["a b", "A B (2)"]
    first, second = (runs["run_0"]["absolute_metrics"] for runs in exported.values())
    assert first.keys() == second.keys() and first["block_error_rate"] > [0] == second["late_share"]
