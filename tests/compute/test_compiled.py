"""The cache of machine code saves time, and can never cost a result."""

import logging
import os
import sys
from types import ModuleType

import numpy as np
import pytest
from numba.core import event

from haps_env import make_config
from haps_env.estimation.vae import store

SOURCE = """
from haps_env.compute.compiled import compiled

@compiled("const float64[::1]", "float64[::1]")
def scale(values, out):
    for index in range(len(values)):
        out[index] = {factor} * values[index]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes a package's module, and loads it anew as another process would."""
    path = tmp_path / "package" / "own_loop.py"
    path.parent.mkdir()
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def load(factor):
        if not path.exists() or path.read_text() != SOURCE.format(factor=factor):
            path.write_text(SOURCE.format(factor=factor))
        module = ModuleType("own_loop")
        monkeypatch.setitem(sys.modules, "own_loop", module)
        exec(compile(path.read_text(), path, "exec"), vars(module))
        return module

    return load


def names_in(folder):
    return [path.name for path in folder.iterdir()]


def scaled_two(module):
    """The loop's result for 2, and whether it had to be compiled."""
    out = np.zeros(1)
    with event.install_recorder("numba:run_pass") as passes:
        module.scale(np.array([2.0]), out)
    return out[0], bool(passes.buffer)


def test_machine_code_is_kept_outside_the_package_and_an_edit_replaces_it(load, tmp_path):
    assert [scaled_two(load(factor)) for factor in (3, 3, 4)] == [(6, True), (6, False), (8, True)]
    assert names_in(tmp_path / "package") == ["own_loop.py"]
    assert len(list((tmp_path / "cache").rglob("*.zip"))) == 2


def test_an_edit_while_a_program_runs_does_not_give_later_ones_the_old_code(load):
    running, later = load(3), load(4)
    assert scaled_two(running)[0] == 6 and scaled_two(later)[0] == 8
    assert scaled_two(load(4)) == (8, False)


@pytest.mark.parametrize(
    "damaged",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:4096] + bytes(4096) + content[8192:],
    ],
)
def test_a_damaged_file_costs_one_compilation(load, tmp_path, damaged):
    scaled_two(load(3))
    [path] = tmp_path.rglob("*.zip")
    path.write_bytes(damaged(path.read_bytes()))
    assert [scaled_two(load(3)) for _ in range(2)] == [(6, True), (6, False)]


def test_a_loop_runs_where_nothing_can_be_written(load, tmp_path):
    (tmp_path / "cache").write_text("a file, where a folder is needed")
    assert scaled_two(load(3)) == (6, True)
    assert names_in(tmp_path / "package") == ["own_loop.py"]


def test_without_numbas_variable_the_users_cache_is_used(load, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    scaled_two(load(3))
    assert len(names_in(tmp_path / "haps-env" / "compiled")) == 1


def test_with_no_home_folder_loops_run_and_the_vae_is_there(load, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr("os.path.expanduser", os.fspath)  # it then leaves "~" as it is
    for name in ("XDG_CACHE_HOME", "HAPS_ENV_CACHE"):
        monkeypatch.delenv(name, raising=False)
    assert scaled_two(load(3)) == (6, True)
    assert names_in(tmp_path / "package") == ["own_loop.py"]
    assert store.vae_for(make_config("small")).domain.name.startswith("4x4")
    monkeypatch.setattr(store, "_train", lambda domain: "trained")
    with pytest.warns(UserWarning, match="no home folder.*HAPS_ENV_CACHE"):
        assert store.vae_for(make_config("small", array_rows=7, array_cols=1)) == "trained"


def test_compiling_logs_nothing_under_a_root_logger_at_debug(load, caplog):
    with caplog.at_level(logging.DEBUG):
        assert scaled_two(load(3)) == (6, True)
    assert caplog.records == [] and logging.getLogger("numba").level == logging.NOTSET
