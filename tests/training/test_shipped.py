"""The shipped policies for the harder scenarios and for other people's channels."""

import pytest
from policies import shipped_spec

import haps_env
from haps_agents.baselines.methods import make_baseline
from haps_agents.baselines.schedulers import Edf
from haps_agents.maddpg.policy import MaddpgPolicy
from haps_agents.training.trained import SHIPPED_NAMES, Trained, method_names
from haps_env.benchmark import protocol
from haps_env.benchmark.intervals import bootstrap


def policy_on(name, config):
    checkpoint, vae = Trained.shipped(name)
    return MaddpgPolicy(checkpoint, config, vae)


def lead(config, first, second, episodes):
    played = protocol.play(config, {"first": first, "second": second}, 0, range(episodes))
    return bootstrap(played["first"]["reward"] - played["second"]["reward"])


@pytest.mark.parametrize("name", SHIPPED_NAMES)
def test_a_shipped_policy_is_a_whole_run_of_the_settings_that_remake_it(name):
    checkpoint = Trained.shipped(name).checkpoint
    assert checkpoint.spec.differences(shipped_spec(name)) == []
    assert checkpoint.steps >= shipped_spec(name).training.steps


def test_a_robust_policy_has_its_own_method_name():
    runs = [Trained.shipped("hotspot"), Trained.shipped("hotspot-robust")]
    assert list(method_names(runs)) == ["maddpg", "maddpg-robust"]


@pytest.mark.parametrize(
    ("scenario", "tuned"), [("xr-busy", (0.8, 0.25, 6.3)), ("xr-fading", (0.8, 0.30, 5.2))]
)
def test_the_policies_of_the_harder_scenarios_beat_edf(scenario, tuned):
    config = haps_env.make_config(scenario)
    policy = policy_on(scenario, config)
    assert lead(config, policy, Edf(config, policy.vae, *tuned), 16).low > 0.02


def test_the_robust_hotspot_policy_keeps_up_with_zero_forcing_in_the_city():
    config = haps_env.make_config("hotspot", channel=haps_env.channels.city, max_cycles=3)
    policy = policy_on("hotspot-robust", config)
    assert lead(config, policy, make_baseline("vae-rzf", config, policy.vae), 8).mean > -0.05


def test_the_robust_xr_policy_beats_the_usual_one_in_the_city():
    config = haps_env.make_config("xr", channel=haps_env.channels.city, max_cycles=40)
    assert lead(config, policy_on("xr-robust", config), policy_on("xr", config), 12).low > 0.2


@pytest.mark.parametrize(
    ("name", "steps"), [("suite-mini", 250_000), ("suite-peak-ppo", 2_000_000)]
)
def test_the_suites_policies_train_for_the_protocols_budgets(name, steps):
    assert shipped_spec(name).training.steps == steps
