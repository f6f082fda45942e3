"""Threads change the time that a step takes, and nothing else."""

import copy
import multiprocessing
import pickle
import signal
import threading

import gymnasium
import numpy as np
import pytest

import haps_env
from haps_env import HapsError
from haps_env.compute.threads import Threads
from haps_env.wrappers import EstimatedObservation, Wrapper

SIZE = {"num_envs": 40, "max_cycles": 3, "feedback_delay_ms": 1.0, "autoreset_mode": "SameStep"}


def steps(env, count=4):
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(count)]


def own_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("haps-env")]


@pytest.mark.parametrize(
    ("scenario", "task"),
    [
        ("Paper", {"link": "nr"}),
        ("Hotspot", {"vae": True, "neighbors": 3}),
        ("Hotspot", {"track": True, "neighbors": 1}),
        ("XrFading", {"vae": True, "neighbors": 3, "actions": "levels", "deadline_ms": 2.0}),
    ],
)
def test_episodes_are_the_same_bit_for_bit_at_any_number_of_threads(scenario, task):
    played = []
    for threads in (1, 3):
        env = gymnasium.make_vec(f"haps/{scenario}-v0", threads=threads, **SIZE, **task)
        played.append([env.reset(seed=0)[0], *[step[:4] for step in steps(env)]])
        assert bool(own_threads()) == (threads > 1)
        env.close()
    assert not own_threads()
    np.testing.assert_equal(*played)


@pytest.mark.parametrize("kind", ["beams", "power"])
def test_a_batch_large_enough_to_share_its_plans_plays_each_episode_as_it_is_alone(kind):
    task = {"neighbors": 2, "vae": False, "array_rows": 2, "array_cols": 4, "num_users": 30}
    batch = gymnasium.make_vec("haps/Hotspot-v0", 140, threads=2, actions=kind, **task)
    alone = gymnasium.make_vec("haps/Hotspot-v0", 1, actions=kind, **task)
    np.testing.assert_allclose(batch.reset(seed=0)[0][-1], alone.reset(seed=139)[0][0], atol=1e-5)
    actions = np.random.default_rng(0).uniform(-1, 1, batch.action_space.shape).astype("f")
    for _ in range(13):  # into the second block
        found, expected = batch.step(actions), alone.step(actions[-1:])
        np.testing.assert_allclose(found[0][-1], expected[0][0], atol=1e-4)
        np.testing.assert_allclose(found[1][-1], expected[1][0], 1e-4)
    batch.close()


def _send_rewards(env, pipe):
    pipe.send(steps(env, 1)[0][1])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_copy_a_pickle_and_a_fork_play_on_alike():
    env = gymnasium.make_vec("haps/Hotspot-v0", threads=2, vae=True, neighbors=1, **SIZE)
    env.reset(seed=0)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    rewards = [steps(each, 1)[0][1] for each in copies]
    if "fork" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        context.Process(target=_send_rewards, args=(env, theirs), daemon=True).start()
        assert ours.poll(120)
        rewards.append(ours.recv())
    expected = steps(env, 1)[0][1]
    for found in rewards:
        np.testing.assert_array_equal(found, expected)
    for each in (env, *copies):
        assert each.threads == 2
        each.close()


def test_a_users_parts_are_called_from_the_callers_thread_alone():
    callers = {}

    def channel(config, rng, slots):
        callers.setdefault("channel", set()).add(threading.get_ident())
        return haps_env.channels.builtin_channel(config, rng, slots)

    def estimator(known):
        callers.setdefault("estimator", set()).add(threading.get_ident())
        return haps_env.Estimate(known.report, 0 * known.gain, known.gain)

    class Noting(Wrapper):
        def reward(self, rewards, info):
            callers.setdefault("wrapper", set()).add(threading.get_ident())
            return rewards

    env = gymnasium.make_vec("haps/Hotspot-v0", threads=3, channel=channel, **SIZE)
    env = Noting(EstimatedObservation(env, estimator))
    env.reset(seed=0)
    steps(env)
    assert own_threads()
    env.close()
    assert list(callers.values()) == 3 * [{threading.get_ident()}]


@pytest.mark.parametrize("fault", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_a_thread_or_ctrl_c_reaches_the_caller_once_all_threads_are_idle(fault):
    threads, both_at_work, running = Threads(2), threading.Barrier(2, timeout=60), []

    def work(part):
        running.append(part)
        try:
            if part < 2:
                both_at_work.wait()
                is_caller = threading.current_thread() is threading.main_thread()
                if fault is ZeroDivisionError and not is_caller:
                    raise fault
                if fault is KeyboardInterrupt and is_caller:
                    signal.default_int_handler(signal.SIGINT, None)
        finally:
            running.remove(part)

    with pytest.raises(fault):
        threads.map(work, range(50))
    assert running == []
    assert threads.map(abs, range(-3, 1)) == [3, 2, 1, 0]
    threads.close()


@pytest.mark.parametrize("threads", [0, 1.5, "2", True])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(HapsError, match=r"threads = .*whole number"):
        gymnasium.make_vec("haps/Small-v0", 2, threads=threads)
