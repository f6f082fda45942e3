"""The recipes, and every Python block in the docs."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

import haps_env

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    f"{page.name}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


def run_alone(code, folder):
    """In a fresh process, which has imported nothing that `code` does not."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", BLOCKS)
def test_a_python_block_runs_in_a_fresh_process(name, tmp_path, tiny_run):
    if "pettingzoo.make" in BLOCKS[name]:
        pytest.importorskip("pettingzoo", "1.27")
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "small").symlink_to(tiny_run)
    code = BLOCKS[name].replace("250_000", "1").replace('out="board"', "episodes=2")  # no budget
    run_alone(code, tmp_path)


@pytest.mark.slow
def test_the_references_names_need_only_a_plain_import(tmp_path):
    page = (ROOT / "docs" / "reference.md").read_text()
    # These three load only in `make interop`.
    names = re.findall(r"^::: (?!.*(?:benchmarl|jaxmarl|rllib))(\S+)", page, re.MULTILINE)
    run_alone("\n".join(["import haps_agents, haps_env", *names]), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [it for it in targets if not (page.parent / it).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sb3_ppo", "torchrl_mappo", "torchrl_vdn", "skrl_ippo"])
@pytest.mark.parametrize("scenario", ["small", "xr"])
@pytest.mark.filterwarnings("ignore")
def test_a_recipe_trains_and_ends_in_a_score(name, scenario, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    flags = [f"--scenario={scenario}", "--steps=230", "--episodes=2"]
    monkeypatch.setattr(sys, "argv", [name, *flags])
    found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert np.isfinite(float(re.search(r"reward: (\S+)", capsys.readouterr().out)[1]))
    assert found["trained"].discrete == (scenario == "xr" or name == "torchrl_vdn")


@pytest.mark.filterwarnings("ignore")
def test_ppo_ends_above_the_policy_that_it_began_with():
    recipe = runpy.run_path(str(ROOT / "examples" / "sb3_ppo.py"))
    task = {"scenario": "small", "episodes": 30, "max_cycles": 2, **recipe["TASK"]}
    first, later = (
        haps_env.benchmark.evaluate(recipe["train"]("small", steps), **task) for steps in (0, 5000)
    )
    assert later.difference(first).low > 0


@pytest.mark.filterwarnings("ignore")
def test_skrl_steps_the_shared_weights_with_one_optimiser_whose_rate_falls_to_zero():
    from torch.optim.optimizer import register_optimizer_step_pre_hook

    recipe = runpy.run_path(str(ROOT / "examples" / "skrl_ippo.py"))
    steps = []
    with register_optimizer_step_pre_hook(
        lambda optimiser, *_: steps.append((optimiser, optimiser.param_groups[0]["lr"]))
    ):
        recipe["train"]("small", steps=2 * recipe["COPIES"] * 8)  # two rounds, of four agents
    optimisers, rates = zip(*steps, strict=True)
    assert len(set(optimisers)) == 1
    assert rates == pytest.approx(np.linspace(recipe["RATE"], 0, 8, endpoint=False))


def test_sb3_keeps_the_last_infos_marks_the_time_limit_and_takes_a_seed():
    from haps_env.interop.sb3 import make_vec_env

    env = make_vec_env(haps_env.parallel_env("small", max_cycles=2), copies=2)
    starts = []
    for _ in range(2):
        env.seed(3)
        starts.append(env.reset())
    assert np.array_equal(*starts) and not np.array_equal(starts[0][:4], starts[0][4:])
    for _ in range(2):
        seen, _, dones, infos = env.step(np.ones((8, 33), np.float32))
    assert dones.all() and all(it["TimeLimit.truncated"] and it["sinr"] > 0 for it in infos)
    final = np.array([info["terminal_observation"] for info in infos])
    assert len(np.unique(final[:, 0])) == 8 and not np.array_equal(final, seen)


@pytest.mark.filterwarnings("ignore")
def test_torchrl_accepts_the_specs():
    from torchrl.envs import PettingZooWrapper, check_env_specs

    base = haps_env.parallel_env("small", vae=True, neighbors=2, num_users=12, max_cycles=2)
    env = PettingZooWrapper(base, return_state=True)
    check_env_specs(env)
    assert env.group_map == {"user": base.possible_agents}


@pytest.mark.slow
def test_the_jax_recipe_learns_on_each_seed_and_ranks_them(tmp_path):
    flags = "--steps 200000 --seeds 2 --stored-episodes 25 --episodes 4".split()
    command = [sys.executable, ROOT / "examples" / "jax_ppo.py", *flags]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    rewards = np.array(re.findall(r"went from (\S+) to (\S+)", printed), float)
    assert len(set(rewards[:, 1])) == 2 and (rewards[:, 1] > rewards[:, 0] + 0.3).all()
    assert re.search(r"\d+  mine .* against edf", printed)
