"""Measures whether `vae-chance` keeps its promises, and draws docs/images/promises.png."""

import argparse
import shutil
import sys
from pathlib import Path

from haps_agents.paper.ablations import promise_entries
from haps_agents.paper.output import PROMISE_HEADINGS
from haps_agents.reporting import figures
from haps_agents.scoring import jobs, tables
from haps_agents.training.run_folder import read_json, write_json
from haps_agents.workers.local import open_workers
from haps_env import make_config
from haps_env.estimation.vae.store import vae_for

IMAGE = Path(__file__).parent.parent / "docs" / "images" / "promises.png"
CASES = {
    "hotspot": make_config("hotspot"),
    "hotspot, codebook": make_config("hotspot", codebook_oversampling=4),
    "terminal": make_config("terminal"),
    "suburban": make_config("suburban"),
}
TARGETS = (0.01, 0.05, 0.1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=300, help="of one slot each")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("report/promises"), help="it resumes here")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rows = []
    with open_workers(args.workers) as workers:
        for case, base in CASES.items():
            for target in TARGETS:
                path = args.out / f"{case}, {target}, {args.episodes}.json"
                config = base.replace(max_cycles=1, outage_target=target)
                if not path.exists():
                    entries = promise_entries(vae_for(config), args.episodes)
                    request = jobs.Request(config, entries, args.episodes)
                    (scores,) = jobs.score_all([request], workers)
                    found = tables.result_rows(scores.whole(), config, args.episodes, "vae-wmmse")
                    write_json(path, {"rows": found})
                point = {"Scenario": case, "outage_target": target}
                rows += [point | row for row in read_json(path)["rows"]]
    headings = {"Scenario": "Scenario", **PROMISE_HEADINGS}
    tables.print_table(tables.table_of("Outage against its target", rows, headings))
    metrics = ["promised_outage", "outage"]
    options = {"log_x": True, "log_outage": True, "split_by": ["Scenario"]}
    stem = args.out / "promises"
    shutil.copy(
        figures.curves(stem, rows, "outage_target", "Outage target", metrics, **options), IMAGE
    )
    shaped = [row for row in rows if row["method"] == "vae-chance"]
    return int(any(row["promised_outage_low"] > row["outage_target"] for row in shaped))


if __name__ == "__main__":
    sys.exit(main())
