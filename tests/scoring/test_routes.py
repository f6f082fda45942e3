"""A method gets the same score however it is run."""

import asyncio
import socket
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import own_parts
import pytest
from helpers import TINY, normals, untimed
from hypothesis import example, given, settings
from hypothesis import strategies as st
from own_parts import Averager, Doubled, as_mrt, matched, on_dicts

import haps_env
from haps_agents import compare, load_policy
from haps_agents.baselines import score
from haps_agents.scoring import tables
from haps_agents.scoring.jobs import Scores
from haps_env import HapsError, Precoder
from haps_env.benchmark import evaluate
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


@pytest.mark.parametrize("given", [lambda it: it.estimate, partial])
def test_an_estimator_is_reset_however_it_is_given(given):
    expected = evaluate(Precoder(matched, Averager()), **SHORT)["alignment"]
    assert evaluate(Precoder(matched, given(Averager())), **SHORT)["alignment"] == expected


@pytest.mark.parametrize("wrappers", [[], [Doubled]])
def test_evaluate_calls_the_users_own_objects_in_the_episodes_alone(wrappers):
    calls = {"precoder": 0, "estimator": 0}

    def precoder(slot):
        calls["precoder"] += 1
        return matched(slot)

    def estimator(known):
        calls["estimator"] += 1
        return haps_env.Estimate(known.report, 0.1, known.gain)

    result = evaluate(Precoder(precoder, estimator), wrappers=wrappers, **SHORT)
    assert calls == {"precoder": 9, "estimator": 9}
    assert result["decision_ms"] > 0 and result["estimate_ms"] > 0


def test_episodes_too_short_to_lose_a_frame_are_refused_for_scoring_and_training(refused):
    short = {"scenario": "suite-mini", "episodes": 1, "max_cycles": 9}
    mine = Precoder(matched)
    for run in (partial(evaluate, mine), partial(score, "edf"), partial(compare, ["edf"])):
        with pytest.raises(HapsError, match="9 slots ends before the deadline of 10"):
            run(**short)
    assert evaluate(mine, **short | {"max_cycles": 10}).episodes == 1
    for flag in ("--max-cycles", "--episode-slots"):
        line = refused("train", "--scenario", "suite-mini", flag, 9, "--out", "run")
        assert "make episode_slots and max_cycles several" in line and not Path("run").exists()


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


def test_scoring_has_the_environments_default_of_no_vae(cli, lab):
    raw, cleaned = (score(name, **SHORT)["alignment"] for name in ("feedback-mrt", "vae-mrt"))
    for task, expected in (({}, raw), ({"vae": False}, raw), ({"vae": True}, cleaned)):
        assert evaluate(on_dicts, **SHORT, **task)["alignment"] == pytest.approx(expected)
        assert compare({"it": on_dicts}, **SHORT, **task)[0]["alignment"] == pytest.approx(expected)
    with pytest.raises(HapsError, match="must be True or False"):
        evaluate(on_dicts, vae="false", **SHORT)
    words = "--scenario small --episodes 3 --max-cycles 3 --methods vae-mrt --policy lab:on_dicts"
    assert cli("evaluate", *words.split()).status == 0
    assert float(untimed("report/results.csv")[0]["alignment"]) == pytest.approx(raw)


def test_a_loaded_policy_is_scored_on_its_own_settings_unless_a_scenario_is_named():
    policy, short = load_policy("terminal"), {"episodes": 1, "max_cycles": 1}
    assert evaluate(policy, **short).config == haps_env.make_config("terminal", max_cycles=1)
    assert evaluate(policy, "paper", **short).config == haps_env.make_config(max_cycles=1)


def test_a_run_from_the_city_is_scored_and_resumed_in_the_city(cli):
    city = "--channel city --coverage-radius-km 8 --steps 24 --out run".split()
    assert cli("train", *TINY, *city).status == 0
    assert cli("train", "--resume", "--steps", 36, "--out", "run").status == 0
    short = {"episodes": 2, "max_cycles": 2}
    named = evaluate(load_policy("run"), "small", channel="city", coverage_radius_km=8, **short)
    cli("evaluate", "run", "--episodes", 2, "--max-cycles", 2, "--methods", "maddpg")
    found = [
        evaluate(load_policy("run"), **short)["reward"],
        compare({"it": "run"}, **short)[0]["reward"],
        float(untimed("report/results.csv")[0]["reward"]),
    ]
    assert found == pytest.approx([named["reward"]] * 3)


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


def running_out():
    left = iter([1])
    return lambda *arguments: next(left) * builtin_channel(*arguments)


@pytest.mark.parametrize("make_channel", [own_generator, own_counter, running_out])
def test_a_channel_with_its_own_state_is_refused(make_channel):
    mine = Precoder(matched, "feedback")
    for run in (partial(evaluate, mine), partial(score, "vae-mrt"), partial(compare, {"a": mine})):
        with pytest.raises(HapsError, match="did not repeat its result for the same `rng`"):
            run(channel=make_channel(), **SHORT)


def test_results_are_not_paired_across_a_changed_value_or_a_replaced_trace(tmp_path):
    rain, path = own_parts.Rain(1), tmp_path / "trace.npz"

    def scores(version):
        rain.mean_db = version
        np.savez(path, channel=normals(np.random.default_rng(version), 120, 4, 16) * 1e-7)
        sources = {"channel": rain}, {"trace": path}
        return [evaluate(Precoder(matched, "feedback"), **SHORT, **it) for it in sources]

    with warnings.catch_warnings(action="ignore"):
        for first, again, other in zip(scores(1), scores(1), scores(2), strict=True):
            assert first.difference(again).mean == 0
            with pytest.raises(HapsError, match="met different channels"):
                first.difference(other)
            _, row = tables.result_rows(Scores({"a": [first], "b": [other]}), first.config, 3, "a")
            assert row["reward_difference"] is None and "not paired with a" in row["note"]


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


class NeedsASeed(Averager):
    def reset(self, seed):
        pass


@pytest.mark.parametrize(
    "method", [NeedsASeed(), Precoder(NeedsASeed()), Precoder(matched, NeedsASeed())]
)
def test_a_reset_that_needs_arguments_is_refused(method):
    for run in (partial(evaluate, method), partial(compare, {"it": method})):
        with pytest.raises(HapsError, match="reset cannot be called without arguments"):
            run(**SHORT)


def test_a_scheduler_is_called_while_an_event_loop_runs_as_in_a_notebook(monkeypatch):
    monkeypatch.setattr("haps_agents.workers.cluster.CONNECT_TIMEOUT_S", 0.2)

    async def cell(address):
        compare(["feedback-mrt"], scheduler=address, **SHORT)

    with socket.socket() as own:  # it does not listen
        own.bind(("127.0.0.1", 0))
        with pytest.raises(HapsError, match="no Dask scheduler answers") as refusal:
            asyncio.run(cell(f"tcp://127.0.0.1:{own.getsockname()[1]}"))
    assert "event loop" not in str(refusal.value)
