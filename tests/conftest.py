import os

# Before NumPy loads: the tests run side by side, and threads would only fight.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_PLATFORMS", "cpu")

import shutil
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import ROOT, TINY
from hypothesis import HealthCheck, settings

from haps_agents.baselines import methods
from haps_agents.baselines.dinkelbach import efficient_actions
from haps_agents.cli import evaluate, train
from haps_agents.reporting import figures
from haps_agents.workers.local import open_workers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["HAPS_ENV_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def oracle():
    """Finds a file of an independent tool's output, which is kept outside the project."""

    def find(name):
        path = Path(os.environ.get("HAPS_ORACLE_DATA", ROOT.parent / "shared" / "data")) / name
        if not path.exists():
            pytest.skip(f"{name} is absent; set HAPS_ORACLE_DATA to its folder")
        return path

    return find


@pytest.fixture
def wmmse_without_tilt(monkeypatch):
    """The `-wmmse` methods take the whole error for white, as they did up to release 4."""

    def actions(config, estimate):
        return efficient_actions(config, estimate._replace(tilt_share=0 * estimate.tilt_share))

    monkeypatch.setattr(methods, "efficient_actions", actions)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(command, *words):
        with pytest.raises(SystemExit) as stop:
            {"train": train, "evaluate": evaluate}[command].main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@contextmanager
def capped():
    """Allows 1 GiB more memory and 30 s more processor time. Only Linux can set both."""
    process = psutil.Process()
    caps = {}
    if psutil.LINUX:
        caps[psutil.RLIMIT_DATA] = process.memory_info().data + 2**30
        caps[psutil.RLIMIT_CPU] = int(sum(process.cpu_times()[:2])) + 30
    before = {kind: process.rlimit(kind) for kind in caps}
    for kind, cap in caps.items():
        process.rlimit(kind, (cap, before[kind][1]))
    try:
        yield
    finally:
        for kind, limits in before.items():
            process.rlimit(kind, limits)


@pytest.fixture
def refused(cli):
    """Runs a command that must fail, under a cap, with status 2 and one line. Returns the line."""

    def run(command, *words):
        with capped():
            done = cli(command, *words)
        assert done.status == 2
        # Tests put their own flags on top of a list of usual ones, which earns a warning.
        lines = [line for line in done.err.splitlines(True) if "more than once" not in line]
        assert len(lines) == 1, done.err
        return lines[0]

    return run


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "tiny"
    with pytest.raises(SystemExit, match="0"):
        train.main([*TINY, "--out", str(path)])
    return path


@pytest.fixture(scope="module")
def two_workers():
    with open_workers(2) as workers:
        yield workers


@pytest.fixture
def shared_workers(two_workers, monkeypatch):
    """All evaluations on two workers in a file share one pair, which takes seconds to start."""

    def opened(count, scheduler, may_import=False):
        monkeypatch.setattr(two_workers, "may_import", may_import)
        return nullcontext(two_workers) if count == 2 else open_workers(count, scheduler)

    for module in ("comparing", "cli.evaluate"):
        monkeypatch.setattr(f"haps_agents.{module}.open_workers", opened)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The module `lab` lies in the working directory alone."""
    monkeypatch.setattr(sys, "path", sys.path[:])
    shutil.copy(ROOT / "tests/scoring/own_parts.py", tmp_path / "lab.py")
    yield
    sys.modules.pop("lab", None)


@pytest.fixture(autouse=True)
def drawn(request, monkeypatch):
    """The figures by name. Rendering takes most of a short command's time, so it is skipped."""

    def save(figure, stem):
        drawn[stem.name] = figure
        stem.with_suffix(".png").write_bytes(bytes(24))
        return stem.with_suffix(".png")

    drawn = {}
    if not request.node.get_closest_marker("plots"):
        monkeypatch.setattr(figures, "_save", save)
    return drawn
