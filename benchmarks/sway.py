"""Measures what a sway of the array costs on `hotspot`, and draws docs/images/sway.png.

Exits with 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import haps_agents
from haps_agents.reporting import figures, labels
from haps_agents.scoring import tables
from haps_env import make_config
from haps_env.compute.threads import one_thread
from haps_env.estimation.vae.calibration import assess
from haps_env.estimation.vae.store import vae_for

IMAGE = Path(__file__).parent.parent / "docs" / "images" / "sway.png"
METHODS = ["geometry-mrt", "vae-mrt", "tracked-mrt"]
AMPLITUDE, PERIOD = "attitude_error_deg", "attitude_period_s"
SWEEP = {AMPLITUDE: [0, 1, 2, 3, 4], PERIOD: [2, 0.1]}
METRICS = ["alignment", "energy_efficiency_mbit_j"]
MIN_KEPT_ALIGNMENT = 0.98
COVERAGE = (0.93, 0.97)


def costs(episodes: int) -> Iterator[str]:
    """Prints and draws the sweep, and yields each target that is missed."""
    rows = haps_agents.compare(METHODS, "hotspot", episodes, sweep=SWEEP, workers=2)
    columns = ["method", *SWEEP, *METRICS]
    tables.print_table(tables.table_of("hotspot", rows, {name: name for name in columns}))
    with tempfile.TemporaryDirectory() as folder:
        stem, label = Path(folder) / "sway", labels.setting_label(AMPLITUDE)
        drawn = figures.curves(stem, rows, AMPLITUDE, label, METRICS, split_by=[PERIOD])
        IMAGE.write_bytes(drawn.read_bytes())
    vae = [row for row in rows if row["method"] == "vae-mrt" and row[PERIOD] == 2]
    alignment = {row[AMPLITUDE]: row["alignment"] for row in vae}
    kept = alignment[2] / alignment[0]
    print(f"At 2°, vae-mrt keeps {kept:.2%} of its alignment")
    if kept < MIN_KEPT_ALIGNMENT:
        yield f"vae-mrt keeps {MIN_KEPT_ALIGNMENT:.0%}"


def coverage() -> Iterator[str]:
    """Prints how often the VAE's ellipsoids hold the channel, and yields a missed target."""
    config = make_config("hotspot", attitude_error_deg=2)
    found = assess(vae_for(config), config)
    print(found)
    (covered,) = (row.coverage for row in found.levels if row.level == 0.95)
    if not COVERAGE[0] <= covered <= COVERAGE[1]:
        yield f"the 95% ellipsoid covers {COVERAGE}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200, help="of 100 slots each")
    missed = [*costs(parser.parse_args().episodes), *coverage()]
    print("\n".join(f"MISSED {target}" for target in missed) or "every target is met")
    return int(bool(missed))


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
