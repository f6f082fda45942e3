"""The defaults, the queue critic's closed form and the varied channels."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY, weights

import haps_env
from haps_agents.maddpg.designs.queues import QueueFeatures, expected_blocks
from haps_agents.maddpg.settings import Training
from haps_agents.maddpg.trainer import Trainer
from haps_agents.training.run_folder import RunFolder
from haps_agents.training.trained import Trained, method_names
from haps_env.physics import mcs
from haps_env.step.scalars import GAIN, MARGIN, RICIAN


@pytest.mark.parametrize("changes", [{}, {"actions": "beams"}])
@pytest.mark.parametrize("deadline_ms", [10, 70])
def test_a_default_episode_outlasts_the_deadline(changes, deadline_ms):
    config = haps_env.make_config("xr", deadline_ms=deadline_ms)
    slots = Training.for_config(config, **changes).episode_slots
    assert config.deadline_slots < slots <= config.max_cycles


def test_flags_that_would_do_nothing_are_named(cli):
    idle = ["--max-cycles", 2, "--polyak", 0.5, "--steps", 8]
    done = cli("train", *TINY, *idle, "--out", "run")
    assert "raise --max-cycles" in done.err and "polyak has no effect" in done.err


@pytest.mark.parametrize(("steps", "is_untrained"), [(36, True), (48, False)])
def test_a_run_that_ends_within_the_warm_up_says_so(cli, tmp_path, steps, is_untrained):
    done = cli("train", *TINY, "--steps", steps, "--out", "run")
    assert ("is untrained" in done.err) == is_untrained
    history = RunFolder(tmp_path / "run").checkpoint().history
    assert any("loss/actor" in row for row in history) != is_untrained


def test_the_critics_rate_follows_the_scheme_that_link_adaptation_chooses():
    config = haps_env.make_config("xr-fading", num_users=1)
    snr_db, margin_db = torch.linspace(-20, 35, 200), 3.0
    scalars = torch.zeros(200, 1, 10)
    scalars[:, 0, GAIN], scalars[..., MARGIN] = snr_db / 10, margin_db / 20
    power_w = torch.full((200, 1), config.equal_share_w)
    rate_mbps, strong_enough = expected_blocks(config, scalars, torch.ones(200, 1, 1), power_w)
    chosen = mcs.EFFICIENCY_BPS_HZ[mcs.highest_mcs(snr_db.numpy() - margin_db)]
    half_a_step = np.diff(mcs.EFFICIENCY_BPS_HZ).max() * 0.6
    np.testing.assert_allclose(rate_mbps[:, 0] / (0.73 * 50), chosen, atol=half_a_step)
    assert ((strong_enough[:, 0] > 0.5) == (snr_db > mcs.THRESHOLD_DB[0])).all()


def test_the_critic_expects_about_the_bits_that_arrive_with_link_adaptation():
    config = haps_env.make_config("xr-fading", power_weight=0)
    training = Training.for_config(config, num_envs=4, discount=0)
    trainer = Trainer(config, training, None)
    played = trainer._explore(np.random.default_rng(0))
    expected = played.round.features[..., QueueFeatures._fields.index("worth")].mean()
    assert expected == pytest.approx(
        played.infos["sent_mbit"].mean() / config.offered_mbit, rel=0.15
    )


def test_a_stored_run_with_varied_channels_has_them_in_every_other_round():
    config = haps_env.make_config("small")
    training = Training(varied_channels=True, vae=False, num_envs=12, episode_slots=1)
    trainer = Trainer(config, training, None)
    varied, own = (
        trainer._roll_out(number, lambda view, _: trainer.design.actor(view)).round.kept["scalars"]
        for number in (1, 2)
    )
    assert np.ptp(own[..., RICIAN]) < 0.6 and np.ptp(varied[..., RICIAN]) > 2
    assert np.ptp(own[..., GAIN]) < 0.6 and np.ptp(varied[..., GAIN]) > 2


def test_a_run_on_varied_channels_resumes_to_the_same_weights(cli):
    cli("train", *TINY, "--channel", "varied", "--steps", 48, "--out", "whole")
    cli("train", *TINY, "--varied-channels", "--steps", 24, "--out", "parts")
    cli("train", *TINY, "--varied-channels", "--steps", 36, "--out", "parts", "--resume")
    assert cli("train", "--resume", "--steps", 48, "--out", "parts").status == 0
    assert weights("parts") == weights("whole")
    assert RunFolder(Path("parts")).spec() == RunFolder(Path("whole")).spec()


def test_the_flag_for_varied_channels_takes_no_other_channel(refused):
    assert "no other channel" in refused("train", *TINY, "--varied-channels", "--channel", "city")


def test_threads_reach_the_environments_and_a_run_resumes_with_another_number(cli):
    cli("train", *TINY, "--steps", 48, "--out", "one")
    cli("train", *TINY, "--steps", 24, "--threads", 2, "--out", "several")
    assert cli("train", "--resume", "--steps", 48, "--threads", 3, "--out", "several").status == 0
    assert weights("several") == weights("one")
    config, training = haps_env.make_config("small"), Training(threads=3, vae=False)
    assert Trainer(config, training, None).env.simulator.threads.count == 3


@pytest.mark.parametrize("scenario", ["small", "xr"])
def test_the_papers_preset_has_the_values_of_its_table_and_yields_to_a_flag(scenario):
    config = haps_env.make_config(scenario)
    training = Training.for_config(config, preset="paper")
    assert (training.networks, training.neighbors, training.discount) == ("dense", None, 0.99)
    assert training.batch_size == training.actor_batch_size == 256
    assert training.replay_slots == 10**6
    assert Training.for_config(config, preset="paper", discount=0.5).discount == 0.5


def test_the_papers_preset_moves_each_agents_own_targets_and_is_named_only_if_whole(cli, tmp_path):
    short = "--scenario small --preset paper --steps 24 --num-envs 4 --warmup-updates 1".split()
    assert cli("train", *short, "--out", "whole").status == 0
    cli("train", *short, "--replay-slots", 100, "--out", "changed")
    runs = [Trained.load(tmp_path / name) for name in ("whole", "changed")]
    assert list(method_names(runs)) == ["maddpg-paper", "maddpg"]
    tensors = RunFolder(tmp_path / "whole").checkpoint().tensors
    for network in ("actor", "critic"):
        online, target = (tensors[f"{it}{network}.body.biases.0"] for it in ("", "target_"))
        assert len(online) == 4 and 0 < np.abs(target).max() < np.abs(online).max()


def test_the_papers_preset_says_when_it_does_not_fit(refused, tmp_path):
    line = refused("train", "--scenario", "paper", "--preset", "paper", "--out", "run")
    assert "--preset paper would need about" in line and "lower replay_slots" in line
    assert not (tmp_path / "run").exists()
