"""A method gets the same score however it is run."""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import own_parts
import pytest
from helpers import normals, untimed
from hypothesis import example, given, settings
from hypothesis import strategies as st
from own_parts import Averager, Doubled, Noisy, Normalised, matched, on_dicts

import haps_env
from haps_agents import compare, load_policy
from haps_agents.baselines import score
from haps_agents.scoring import tables
from haps_agents.scoring.jobs import Scores
from haps_env import HapsError, Precoder
from haps_env.benchmark import evaluate
from haps_env.benchmark.protocol import warn_if_episodes_vary
from haps_env.channels import builtin_channel

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 3}
# By name: the keywords for its task.
OWN = {
    "mine": {},
    "genie": {},
    "averaged": {},
    "on_dicts": {"vae": False},
    "on_arrays": {"vae": True, "batched": True},
}


def as_mrt(slot):
    """At a gate of 0, each of K beams gets 1 / (K + 1) of the budget."""
    return matched(slot) * np.sqrt(4 / 5)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    method=st.sampled_from([*OWN, "maddpg", "vae-rzf"]),
    wrappers=st.lists(st.sampled_from(["Doubled", "Normalised", "Noisy", "Halved"]), max_size=2),
    channel=st.sampled_from([None, "rainy"]),
    workers=st.sampled_from([1, 2]),
    episodes=st.sampled_from([1, 4, 27]),
)
@example(method="maddpg", wrappers=["Normalised"], channel="rainy", workers=2, episodes=4)
@example(method="vae-rzf", wrappers=[], channel="rainy", workers=2, episodes=27)
@example(method="on_arrays", wrappers=["Halved", "Noisy"], channel=None, workers=2, episodes=4)
def test_evaluate_compare_and_the_command_find_the_same_rows(
    cli, shared_workers, monkeypatch, method, wrappers, channel, workers, episodes
):
    monkeypatch.setattr(sys, "path", sys.path[:])
    out = Path(tempfile.mkdtemp(dir="."))
    name, task = f"own_parts:{method}" if method in OWN else method, OWN.get(method, {})
    source = getattr(own_parts, method, method)
    classes = [getattr(own_parts, wrapper) for wrapper in wrappers]
    shared = {"max_cycles": 2, "episodes": episodes, "channel": channel and own_parts.rainy}

    words = ["--scenario", "small", "--max-cycles", 2, "--episodes", episodes, "--methods", name]
    words += [f"--{flag}" if value else f"--no-{flag}" for flag, value in task.items()]
    words += [f"--wrapper=own_parts:{wrapper}" for wrapper in wrappers]
    words += [f"--channel=own_parts:{channel}"] * bool(channel)
    words += [f"--policy={name}"] * (method in OWN)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        done = cli("evaluate", *words, "--workers", workers, "--out", out)
        (row,) = compare({name: source}, "small", wrappers=classes, **shared, **task)
        (again,) = compare(
            {name: source}, "small", wrappers=classes, workers=workers, **shared, **task
        )
        if method == "vae-rzf":  # alone, a baseline takes no wrappers
            result = score(method, "small", **shared)
        else:
            policy = load_policy("small") if method == "maddpg" else source
            result = evaluate(policy, "small", wrappers=classes, **shared, **task)
    assert done.status == 0 and "worker" not in done.err + str([it.message for it in said])
    for number, found in enumerate((row, again)):
        tables.write_csv(out / f"{number}.csv", [found])
        assert untimed(out / f"{number}.csv") == untimed(out / "results.csv")
    for metric in result.metrics:
        expected = row[metric], row[f"{metric}_low"], row[f"{metric}_high"]
        np.testing.assert_allclose(result.interval(metric), expected, 1e-4, 1e-5, err_msg=metric)


@pytest.mark.parametrize("wrapper", [Normalised, Noisy])
def test_the_same_beams_get_the_same_wrapped_reward_from_every_kind_of_method(wrapper):
    def along(observations):
        return observations[..., :33] * (np.arange(33) < 32)

    methods = {"vae-mrt": "vae-mrt", "precoder": Precoder(as_mrt), "policy": along}
    rows = compare(methods, wrappers=[wrapper], vae=True, batched=True, **SHORT)
    assert [row["wrapped_reward_difference"] for row in rows] == pytest.approx([0] * 3, abs=1e-5)
    assert abs(rows[0]["wrapped_reward"] - rows[0]["reward"]) > 0.1


@pytest.mark.parametrize("given", [lambda it: it.estimate, partial])
def test_an_estimator_is_reset_however_it_is_given(given):
    expected = evaluate(Precoder(matched, Averager()), **SHORT)["alignment"]
    assert evaluate(Precoder(matched, given(Averager())), **SHORT)["alignment"] == expected


@pytest.mark.parametrize("wrappers", [[], [Doubled]])
def test_with_one_worker_the_users_own_objects_are_called_in_the_episodes_alone(wrappers):
    calls = {"precoder": 0, "estimator": 0}

    def precoder(slot):
        calls["precoder"] += 1
        return matched(slot)

    def estimator(known):
        calls["estimator"] += 1
        return haps_env.Estimate(known.report, 0.1, known.gain)

    (row,) = compare({"it": Precoder(precoder, estimator)}, wrappers=wrappers, **SHORT)
    # Wrappers are also shown the observation that ends an episode.
    assert calls == {"precoder": 9, "estimator": 12 if wrappers else 9}
    assert row["decision_ms"] > 0 and row["estimate_ms"] > 0


@pytest.mark.parametrize("changes", [{"link": "nr"}, {"array_rows": 16, "array_cols": 16}])
def test_a_loaded_policy_runs_on_other_settings_in_evaluate_as_in_compare(changes):
    policy = load_policy("small")
    with warnings.catch_warnings(action="ignore"):
        (row,) = compare({"it": policy}, **SHORT, **changes)
        assert evaluate(policy, **SHORT, **changes)["reward"] == pytest.approx(row["reward"])


def test_a_loaded_policy_whose_weights_were_changed_is_scored_as_it_now_acts():
    policy = load_policy("small")
    stored = evaluate(policy, **SHORT)["reward"]
    for weights in policy.actor.parameters():
        weights.data *= 0.5
    expected = evaluate(lambda seen: policy(seen), vae=True, **SHORT)["reward"]
    assert abs(expected - stored) > 1e-3
    assert evaluate(policy, **SHORT)["reward"] == expected
    assert compare({"it": policy}, episodes=3, max_cycles=3)[0]["reward"] == expected


def test_a_task_or_a_scenario_that_had_to_be_assumed_is_warned_of(cli, lab):
    for run in (partial(evaluate, on_dicts), partial(compare, {"it": on_dicts})):
        with pytest.warns(UserWarning, match="give vae=True or vae=False"):
            run(**SHORT)
        with warnings.catch_warnings(action="error"):
            for task in ({"vae": True}, {"vae": False}, {"track": True}):
                run(**SHORT, **task)
        with pytest.raises(HapsError, match="must be True or False"):
            run(vae="false", **SHORT)
    words = "--scenario small --episodes 1 --max-cycles 1 --methods vae-mrt --policy lab:on_dicts"
    assert "(--vae or --no-vae)" in cli("evaluate", *words.split()).err
    assert "warning" not in cli("evaluate", *words.split(), "--vae").err
    with pytest.warns(UserWarning, match='scored on "paper" because no scenario is named'):
        evaluate(load_policy("terminal"), episodes=1, max_cycles=1)


def own_generator():
    library_rng = np.random.default_rng(1)
    return lambda config, rng, slots: builtin_channel(config, library_rng, slots)


def own_counter():
    """It changes only one antenna's phase for one user, and only in the episode's last slot."""
    calls = iter(range(10**6))

    def channel(config, rng, slots):
        values = builtin_channel(config, rng, slots)
        values[-2, 1, 3] *= np.exp(1j * next(calls))
        return values

    return channel


@pytest.mark.parametrize("make_channel", [own_generator, own_counter])
def test_results_on_a_channel_with_its_own_state_are_not_paired(make_channel):
    same, shared = Precoder(matched, "feedback"), SHORT | {"channel": make_channel()}
    with pytest.warns(UserWarning, match="did not repeat its channel for the same `rng`"):
        _, row = compare({"a": same, "b": same}, baseline="a", **shared)
    assert row["reward_difference"] is None and "not paired with a" in row["note"]
    with pytest.warns(UserWarning, match="did not repeat its channel"):
        first, second = evaluate(same, **shared), score("feedback-mrt", **shared)
    with pytest.raises(HapsError, match="met different channels"):
        first.difference(second)


def test_results_are_not_paired_across_a_changed_value_or_a_replaced_trace(tmp_path):
    rain, path = own_parts.Rain(1), tmp_path / "trace.npz"

    def scores(version):
        rain.mean_db = version
        np.savez(path, channel=normals(np.random.default_rng(version), 60, 4, 16) * 1e-7)
        sources = {"channel": rain}, {"trace": path}
        return [evaluate(Precoder(matched, "feedback"), **SHORT, **it) for it in sources]

    with warnings.catch_warnings(action="ignore"):
        for first, again, other in zip(scores(1), scores(1), scores(2), strict=True):
            assert first.difference(again).mean == 0
            with pytest.raises(HapsError, match="met different channels"):
                first.difference(other)


def test_a_batch_and_single_episodes_of_a_channel_function_are_paired():
    shared = SHORT | {"channel": own_parts.rainy}
    results = {
        "vae-mrt": [score("vae-mrt", **shared)],
        "it": [evaluate(Precoder(as_mrt), **shared)],
    }
    _, row = tables.result_rows(Scores(results), results["it"][0].config, 3)
    assert row["reward_difference"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-310, 1e-200])
def test_a_vanishing_beam_is_off_and_a_vanishing_direction_keeps_its_way(scale):
    def reward(beam, direction):
        def estimator(known):
            return haps_env.Estimate(known.report.astype(complex) * direction, 0.1, known.gain)

        mine = Precoder(lambda slot: matched(slot) * [beam, 1, 1, 1], estimator)
        return evaluate(mine, **SHORT)["reward"]

    assert reward(scale, scale) == pytest.approx(reward(0, 1), abs=1e-5)


def test_a_policy_of_the_default_scenario_needs_no_name():
    with warnings.catch_warnings(action="error"):
        assert evaluate(load_policy("paper"), episodes=1, max_cycles=1).config.num_antennas == 256


def test_a_channel_that_runs_out_is_warned_of():
    left = iter([1])
    config = haps_env.make_config("small", channel=lambda *it: next(left) * builtin_channel(*it))
    with pytest.warns(UserWarning, match="did not repeat its channel"):
        warn_if_episodes_vary(config, 0)
