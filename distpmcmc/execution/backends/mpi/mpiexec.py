"""Starting the ranks ourselves, so that a stop means what it does under the other backends.

Open MPI's mpiexec answers Ctrl-C by killing its ranks a second later and exiting with 1. Here it is kept from
the terminal's signals, and gets SIGUSR1 in their place, which every launcher passes on.
"""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from distpmcmc.errors import InputError, StoppedError
from distpmcmc.execution.backends.mpi.launch import load_mpi
from distpmcmc.execution.signals import STOP_SIGNALS, handling

_STARTED = "DISTPMCMC_STARTED_RANKS"


def run_on_ranks(ranks: int, arguments: Sequence[str]) -> int:
    """Run distpmcmc with these arguments under mpiexec, and return its exit status."""
    if _STARTED in os.environ:  # a rank that does not know its launcher would start ranks without end
        raise InputError(
            "This mpiexec does not tell its ranks their number. Leave --workers out, and run it yourself."
        )
    command = [_mpiexec(), "-n", str(ranks), sys.executable, "-m", "distpmcmc", *arguments]
    causes: list[str] = []
    env = os.environ | {_STARTED: "1"}
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, env=env, process_group=0) as launcher:

        def relay(number: int, frame: object) -> None:
            launcher.send_signal(signal.SIGTERM if causes else signal.SIGUSR1)
            causes.append(signal.Signals(number).name)

        with handling((*STOP_SIGNALS, signal.SIGHUP), relay):
            status = launcher.wait()
    if causes and status not in (0, StoppedError.exit_status):  # it came before the ranks could answer
        raise StoppedError(f"Stopped by {causes[0]}. Repeat the command to continue.")
    return status if status >= 0 else 1


def _mpiexec() -> str:
    """The launcher of the library that mpi4py loads."""
    library = load_mpi(initialize=False).get_vendor()[0]
    path = os.environ.get("PATH", os.defpath)
    if library == "Open MPI":
        found = shutil.which("mpiexec.openmpi") or shutil.which("mpiexec")
    else:  # pip puts MPICH's beside Python
        found = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{path}")
    if found is None or os.name != "posix":
        raise InputError(
            f"--backend mpi with --workers needs {library}'s mpiexec on the PATH, under Linux or macOS. "
            "Or leave --workers out, and start the command with your own launcher."
        )
    return found
