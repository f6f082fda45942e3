"""What link adaptation delivers of Shannon's rate, for the figures in docs/model.md."""

import argparse

from haps_agents.baselines import score
from haps_env.compute.threads import one_thread

METHODS = ("feedback-rzf", "vae-mrt", "vae-rzf", "tracked-rzf", "perfect-wmmse")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100, help="of 100 slots (default: 100)")
    episodes = parser.parse_args().episodes
    print(
        "| Scenario | Method | Shannon, bit/s/Hz | Delivered | Blocks lost |\n" + "|---" * 5 + "|"
    )
    for scenario in ("hotspot", "suburban"):
        for method in METHODS:
            shannon, nr = (
                score(method, scenario, episodes, link=link) for link in ("shannon", "nr")
            )
            ideal, delivered = (
                each["rate_mbps"] / nr.config.bandwidth_mhz for each in (shannon, nr)
            )
            row = f"{ideal:.2f} | {delivered:.2f} | {nr['block_error_rate']:.1%}"
            print(f"| `{scenario}` | `{method}` | {row} |", flush=True)


if __name__ == "__main__":
    with one_thread():
        main()
