#!/usr/bin/env python3
"""Install distpmcmc with its test tools into .venv, and run the tests on all cores.

Further arguments go to pytest: `-k reader` chooses tests, `-m slow` runs those left out by default.
"""

import os
import sys

from project_environment import ROOT, hand_over, prepare

if __name__ == "__main__":
    python = prepare("test")
    os.chdir(ROOT)
    # A file stays on one process, so that its tests share the stores that their fixtures sample.
    hand_over([python, "-m", "pytest", "-n", "auto", "--maxprocesses=8", "--dist=loadfile", *sys.argv[1:]])
