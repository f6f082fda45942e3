"""Times one sweep, as a whole command, on one worker and on two."""

import subprocess
import sys
import tempfile

from timing import seconds

SPEED_UP = 1.6
SWEEP = "--sweep feedback_delay_ms 0 5 10 20 --episodes 100 --methods vae-mrt vae-rzf vae-wmmse"


def sweep_seconds(workers: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [
            sys.executable,
            "evaluate.py",
            *SWEEP.split(),
            "--out",
            out,
            f"--workers={workers}",
        ]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


if __name__ == "__main__":
    one, two = sweep_seconds(1), sweep_seconds(2)
    verdict = "met" if one / two >= SPEED_UP else "MISSED"
    print(f"sweep: {one:.0f} s on one worker, {two:.0f} s on two: ", end="")
    print(f"{one / two:.2f} times faster, at least {SPEED_UP}: {verdict}")
    sys.exit(int(one / two < SPEED_UP))
