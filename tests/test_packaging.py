import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest
from helpers import ROOT, TINY, by_method


@pytest.mark.slow
def test_a_built_wheel_runs_outside_the_checkout(tmp_path):
    source = shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info"),
    )

    def run(*words):
        clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        subprocess.run(list(map(str, words)), check=True, cwd=tmp_path, env=clean)

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", source)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {
        "haps_env",
        "haps_agents",
    }
    (notice,) = (name for name in names if name.endswith("/NOTICE"))
    assert b"openstreetmap.org/copyright" in zipfile.ZipFile(wheel).read(notice)
    modules = [it for folder in ("haps_env", "agents") for it in (source / folder).rglob("*.py")]
    assert sum(name.endswith(".py") for name in names) == len(modules)
    shutil.rmtree(source)

    # The dependencies are borrowed. A plain path skips their .pth files, and so the checkout.
    venv.create(tmp_path / "venv")
    scripts, (packages,) = (
        tmp_path / "venv" / "bin",
        (tmp_path / "venv").glob("lib/*/site-packages"),
    )
    run(sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--no-deps", wheel)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(scripts / "haps-train", *TINY, "--out", "run")
    run(scripts / "haps-evaluate", "--scenario=suburban", "--episodes=2", "--methods", "maddpg")
    assert list(by_method(tmp_path / "report" / "results.csv")) == ["maddpg"]
    run(
        scripts / "haps-evaluate",
        "--scenario=suite-mini",
        "--episodes=2",
        "--methods",
        "edf",
        "--out=b",
    )
    code = (
        "import gymnasium; gymnasium.make('haps_env:haps/Paper-v0', vae=True).reset();"
        f"import haps_env; assert haps_env.__file__.startswith({str(packages)!r})"
    )
    run(scripts / "python", "-c", code)
