"""What any release stored opens, scores as it did, and resumes.

Each fixture's results.csv is the row that its release gave, and resumed.json what that logged last
after 24 more steps.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, TINY_PPO, by_method
from recording import made_up_trace

from haps_agents import compare, load_policy
from haps_agents.training.run_folder import CHECKPOINT, SETTINGS, Checkpoint, RunFolder, RunSpec
from haps_env import HapsError
from haps_env.benchmark import evaluate
from haps_env.benchmark.suite import suite_note
from haps_env.files import storage

FIXTURES = ROOT / "tests" / "fixtures"
# Of format 4: the flags that began each run, and the corrections that it predates.
BEGUN = {
    "wrapper": ("--wrapper recording:Appended", ()),
    "nr": ("--link nr", ("overhead",)),
    "pattern": ("--element-pattern 3gpp --antenna-gain-db 22", ("peak",)),
    "wide": (
        "--carrier-ghz 50 --coverage-radius-km 150 --antenna-gain-db 38 --feedback-bits 128",
        ("gas", "aperture", "quantiser"),
    ),
    "trace": ("--trace trace.npy", ("trace",)),
    "fleet": ("--num-platforms 2 --precoder rzf", ()),
}
FORMATS = [str(version) for version in range(1, storage.FORMAT_VERSION + 1)]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("trace.npy", made_up_trace())
    return lambda name: Path(shutil.copytree(FIXTURES / f"run_format_{name}", "old"))


@pytest.mark.parametrize("name", [*FORMATS, *(f"4_{name}" for name in BEGUN)])
def test_a_run_of_each_format_still_scores_the_same_and_resumes(cli, stored, name):
    run, parts = stored(name), BEGUN["wrapper"][0].split() * (name == "4_wrapper")
    (method,) = by_method("old/results.csv")
    recorded = by_method("old/results.csv")[method]
    for _ in range(2):  # the second time from files of today's format
        assert cli("evaluate", run, "--episodes", 5, "--methods", method, *parts).status == 0
        found = by_method("report/results.csv")[method]
        for column in ("reward", "energy_efficiency_mbit_j", "power_w", "sinr_db", "alignment"):
            assert float(found[column]) == pytest.approx(float(recorded[column]), rel=1e-4)
        Checkpoint.load(run / CHECKPOINT).save(run / CHECKPOINT)
    assert cli("train", "--resume", "--out", run, "--steps", 264, *parts).status == 0
    assert Checkpoint.load(run / CHECKPOINT).steps == 264


@pytest.mark.parametrize("name", BEGUN)
def test_the_command_that_began_a_run_resumes_it_on_the_physics_of_its_release(cli, stored, name):
    run, (flags, uncorrected) = stored(f"4_{name}"), BEGUN[name]
    again = [*TINY_PPO, "--no-vae", *flags.split(), "--steps", 264, "--decay-steps", 240]
    assert (
        cli("train", *again, "--attenuation-db-per-km", 0.12, "--resume", "--out", run).status == 0
    )
    checkpoint = Checkpoint.load(run / CHECKPOINT)
    assert checkpoint.spec.config.uncorrected == uncorrected
    expected = json.loads((run / "resumed.json").read_text())
    assert checkpoint.history[-1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("version", [3, 4])
def test_a_run_with_the_flag_for_varied_channels_resumes_with_it_as_it_began(cli, stored, version):
    run = stored(version)
    assert cli("train", "--varied-channels", "--resume", "--out", run, "--steps", 264).status == 0
    _, config, training = RunFolder(run).spec()
    assert training.varied_channels and config.channel is None


def test_stored_settings_as_a_configuration_file_keep_their_physics_but_for_the_flags(cli, stored):
    words = ["--config", stored("4_wide") / SETTINGS, "--steps", 12, "--carrier-ghz", 60]
    assert cli("train", *words, "--out", "new").status == 0
    config = RunFolder(Path("new")).spec().config
    assert config.uncorrected == ("aperture", "quantiser") and config.attenuation_db_per_km is None


@pytest.mark.filterwarnings("ignore:.*out of its depth")
@pytest.mark.parametrize("name", ["4_pattern", "4_wide"])
def test_in_a_sweep_on_a_stored_run_the_gaseous_loss_follows_the_carrier(stored, name):
    methods = {"run": stored(name), "beams": "feedback-mrt"}
    below = {"coverage_radius_km": 0.01, "num_users": 1, "traffic_mbps": 1000, "max_cycles": 10}
    sweep = {"carrier_ghz": [50, 54], "atmosphere_km": [0, 2]}
    rows = compare(methods, episodes=2, sweep=sweep, **below)
    sinr_db = np.reshape([row["sinr_db"] for row in rows if row["method"] == "beams"], (2, 2))
    assert sinr_db[:, 0] - sinr_db[:, 1] == pytest.approx([1.545, 12.04], abs=0.01)


def test_a_row_says_what_is_uncorrected_and_a_flag_corrects_it(cli, stored):
    words = [stored("4_pattern"), "--episodes", 2, "--methods", "feedback-mrt", "--num-users", 1]
    rows = []
    for more in ([], ["--uncorrected", "none"]):
        assert cli("evaluate", *words, "--traffic-mbps", 10**4, *more).status == 0
        rows.append(by_method("report/results.csv")["feedback-mrt"])
    assert "lack their peak of 5 dBi" in rows[0]["note"] and "peak" not in rows[1]["note"]
    assert float(rows[1]["sinr_db"]) - float(rows[0]["sinr_db"]) == pytest.approx(5, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*out of its depth")
@pytest.mark.parametrize("version", [2, 4])
def test_a_run_whose_settings_are_now_refused_loads_and_is_scored_on_others(cli, stored, version):
    run, far = stored(version), {"coverage_radius_km": 900.0}
    tensors, header = storage.decode("checkpoint", (run / CHECKPOINT).read_bytes(), run)
    header["settings"] |= far
    (run / CHECKPOINT).write_bytes(storage.encode("checkpoint", tensors, header))
    (run / SETTINGS).write_text(json.dumps(json.loads((run / SETTINGS).read_text()) | far))
    policy, (method,) = load_policy(run), by_method(run / "results.csv")
    with pytest.raises(HapsError, match="beyond the horizon"):
        evaluate(policy, episodes=1)
    near = evaluate(policy, episodes=5, coverage_radius_km=30)["reward"]
    assert near == pytest.approx(float(by_method(run / "results.csv")[method]["reward"]), rel=1e-4)
    words = ["--episodes", 1, "--methods", method, "--sweep", "coverage_radius_km", 10, 30]
    assert cli("evaluate", run, *words).status == 0


@pytest.mark.parametrize(
    ("version", "flags"), [(1, ""), (2, ""), (3, ""), (4, "--element-pattern 3gpp")]
)
@pytest.mark.slow
@pytest.mark.usefixtures("wmmse_without_tilt")
def test_a_stopped_paper_folder_of_each_format_is_finished(cli, version, flags):
    # Of `evaluate.py --paper --quick`: the plan and the points. Its runs are like run_format_*.
    shutil.unpack_archive(FIXTURES / f"paper_format_{version}.zip", "old")
    kept = [Path("old/points/base.json"), Path("old/plan.json")]
    before, point = [it.read_bytes() for it in kept], Path("old/points/num_users_2.json")
    recorded = json.loads(point.read_text())["rows"]
    point.unlink()
    words = f"--paper --quick --workers 1 --out old {flags}".split()
    assert cli("evaluate", *words).status == 0
    assert [it.read_bytes() for it in kept] == before and Path("old/report.html").exists()
    for found, row in zip(json.loads(point.read_text())["rows"], recorded, strict=True):
        if row["method"] not in ("maddpg", "maddpg-no-vae", "sdr"):  # trained anew, or rough
            assert found["reward"] == pytest.approx(row["reward"], rel=1e-3)


def test_a_stored_run_of_suite_fading_is_still_on_the_suite():
    stored = load_policy("suite-fading").trained.checkpoint.spec.flat() | {"traffic_mbps": 30}
    del stored["uncorrected"]
    spec = RunSpec.from_flat(stored)
    assert spec.is_on_suite and suite_note("suite-fading", spec.config, {}) == ""
    assert not RunSpec.from_flat(stored | {"traffic_mbps": 21.9}).is_on_suite
