"""The cache of machine code saves time, and can never cost a result."""

import importlib.util
import sys

import numpy as np
import pytest

SOURCE = """
from haps_env.support.compiled import compiled

@compiled("const float64[::1]", "float64[::1]")
def scale(values, out):
    for index in range(len(values)):
        out[index] = {factor} * values[index]
"""


@pytest.fixture
def scaled_two(tmp_path, monkeypatch):
    """Loads the module anew, as another process would, and gives its result for 2."""
    path = tmp_path / "own_loop.py"
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def run(factor):
        if not path.exists() or path.read_text() != SOURCE.format(factor=factor):
            path.write_text(SOURCE.format(factor=factor))
        spec = importlib.util.spec_from_file_location("own_loop", path)
        module, out = importlib.util.module_from_spec(spec), np.zeros(1)
        monkeypatch.setitem(sys.modules, "own_loop", module)
        spec.loader.exec_module(module)
        module.scale(np.array([2.0]), out)
        return out[0]

    return run


def test_machine_code_is_kept_and_an_edit_replaces_it(scaled_two, tmp_path):
    assert scaled_two(3) == 6
    [kept] = tmp_path.rglob("*.nbc")
    written = kept.stat().st_ino
    assert scaled_two(3) == 6
    assert kept.stat().st_ino == written
    assert scaled_two(40) == 80


@pytest.mark.parametrize("files", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize("kept_share", [0, 0.5])
def test_a_cut_file_is_passed_over(scaled_two, tmp_path, files, kept_share):
    scaled_two(3)
    [path] = tmp_path.rglob(files)
    path.write_bytes(path.read_bytes()[: int(kept_share * path.stat().st_size)])
    assert scaled_two(3) == 6


def test_a_loop_runs_where_nothing_can_be_written(scaled_two, tmp_path, monkeypatch):
    def read_only(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", read_only)  # how Numba tries a folder
    assert scaled_two(3) == 6
    assert not list(tmp_path.rglob("*.nbc"))
