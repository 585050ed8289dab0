#!/usr/bin/env python3
"""Install distpmcmc into .venv and compare five growth models on the bundled nutria series.

Further arguments go to `distpmcmc run`, as in: python3 scripts/quickstart.py --priors unit-free --out b.zarr
Repeating a command finishes its run, or prints the finished result again.
"""

import sys

from project_environment import hand_over, prepare

if __name__ == "__main__":
    # Of two --out options the later counts, so the user's wins.
    hand_over([prepare(), "-m", "distpmcmc", "run", "nutria", "--out", "nutria.zarr", *sys.argv[1:]])
