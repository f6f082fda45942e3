import re

import pytest

import haps_env
from haps_agents.baselines import tuning
from haps_agents.baselines.methods import make_baseline, scheduler, suited_baselines
from haps_agents.baselines.shipped import shipped_values, tuning_steps
from haps_agents.baselines.tuning import tuned_once
from haps_agents.leaderboard.entries import shipped_entries
from haps_env import make_config
from haps_env.benchmark.protocol import play_seeds
from haps_env.estimation.vae.store import vae_for
from haps_env.scenarios import SUITE


def test_a_baseline_is_tuned_again_when_its_channel_function_has_changed():
    fade, searches = [1.0], []

    def channel(config, rng, slots):
        return fade[0] * haps_env.channels.builtin_channel(config, rng, slots)

    search = tuned_once(lambda config, vae: searches.append(fade[0]))
    config = haps_env.make_config("small", channel=channel, max_cycles=2)
    for fade[0] in (1.0, 1.0, 0.5):
        search(config, None)
    assert searches == [1.0, 0.5]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("edf", {"link": "nr"}),
        ("queue-rzf", {}),
        ("local-rule", {"num_platforms": 2}),
        ("graph-rule", {"num_platforms": 2, "precoder": "rzf"}),
    ],
)
def test_a_method_earns_on_the_stored_episodes_what_it_earns_on_them_live(
    name, settings, monkeypatch
):
    monkeypatch.setattr(tuning, "_MAX_EPISODES", 3)
    config = make_config("suite-mini", max_cycles=25, **settings)
    source = "suite-fleet" if config.has_fleet else "suite-mini"
    vae = vae_for(config)
    values = shipped_values(name, make_config(source), vae_for(make_config(source)))
    method = scheduler(name, config, vae, *values)
    task = getattr(method, "task", tuning.SUITE_TASK)
    env = tuning.stored_for(method.config, vae, task, 3, 3, estimates=True, as_live=True)
    found = tuning.training_reward(env, method)
    live = play_seeds(config, {name: method}, *tuning.training_seeds(config, 500))
    assert found == pytest.approx(live[name]["reward"].mean(), abs=1e-4)


@pytest.mark.parametrize("scenario", SUITE)
def test_the_suites_baselines_need_no_search_and_have_the_leaderboards_values(
    scenario, monkeypatch
):
    monkeypatch.delattr(tuning, "on_stored_episodes")
    config, entries = make_config(scenario), shipped_entries(scenario)
    for name in suited_baselines(config):
        make_baseline(name, config, vae_for(config))
        assert entries[name].facts.steps == tuning_steps(name, scenario) > 0
        stated = map(float, re.findall(r"-?\d[\d.]*(?:e[+-]\d+)?", entries[name].facts.note))
        assert shipped_values(name, config, vae_for(config)) == pytest.approx([*stated], rel=0.02)


def test_other_settings_and_other_estimators_get_no_shipped_values():
    config = make_config("suite-mini")
    assert not shipped_values("edf", config.replace(traffic_mbps=69), vae_for(config))
    assert not shipped_values("edf", config, vae_for(make_config("suburban")))
    assert not shipped_values("edf", config, None)
