"""Runs haps-train from this clone. See `python train.py --help`."""

import sys

import agents

# Under its installed name, so that workers on other machines can import what they are sent.
sys.modules["haps_agents"] = agents

if __name__ == "__main__":
    from haps_agents.cli.train import main

    main()
