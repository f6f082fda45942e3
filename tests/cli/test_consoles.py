import io
import os
import re
import subprocess
import sys

import pytest
from helpers import ROOT, by_method

from haps_agents.cli.common import run_command

SHORT = "--scenario small --episodes 2 --max-cycles 2 --methods feedback-mrt".split()


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("utf-8", "χ² ± é 日"),
        ("cp1252", r"\u03c7² ± é \u65e5"),
        ("ascii", r"\u03c7\xb2 \xb1 \xe9 \u65e5"),
    ],
)
def test_what_a_console_cannot_show_is_escaped(monkeypatch, encoding, shown):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), encoding))
    with pytest.raises(SystemExit, match="0"):
        run_command(lambda: print("χ² ± é 日", end=""))
    assert written.getvalue().decode(encoding) == shown


def test_a_command_runs_with_no_console_at_all(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    with pytest.raises(SystemExit, match="0"):
        run_command(lambda: sys.stdout.write("unseen") * 0)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["inline", "module://absent.backend_inline"])
def test_neither_a_missing_backend_nor_a_closed_pipe_stops_a_command(tmp_path, backend):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, ROOT / "evaluate.py", *SHORT, "--video", "a.gif"],
        cwd=tmp_path,
        env={**os.environ, "MPLBACKEND": backend, "PYTHONIOENCODING": "ascii"},
        stdout=writer,
        stderr=subprocess.PIPE,
        check=False,
    )
    os.close(writer)
    assert done.returncode == 0, done.stderr
    assert "feedback-mrt" in by_method(tmp_path / "report" / "results.csv")
    assert (tmp_path / "report" / "report.html").exists() and (tmp_path / "a.gif").exists()


def test_make_oldest_pins_every_declared_minimum_but_torch(tmp_path):
    (tmp_path / "setup.cfg").write_text(declared := (ROOT / "setup.cfg").read_text())
    command = ["make", "-f", ROOT / "Makefile", ".venvs/oldest.txt"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    pins = dict(it.split("==") for it in (tmp_path / ".venvs/oldest.txt").read_text().split())
    assert len(pins) == len(re.findall(r"\S>=", declared)) - 1 and "torch" not in pins
    assert (pins["cvxpy"], pins["threadpoolctl"]) == ("1.5.2", "3.5")
