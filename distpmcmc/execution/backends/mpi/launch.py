"""Joining the MPI world that a launcher set up, with clear words for the ways in which that fails."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from distpmcmc.errors import InputError
from distpmcmc.execution.backends.extras import require_extra


class Launch(NamedTuple):
    """What the launcher says of this process, whether or not the MPI library understood it."""

    rank: int = 0
    size: int = 1
    one_machine: bool = True


def launch() -> Launch:
    env = os.environ
    # srun comes last, because the others start their helpers through it and inherit its variables.
    if "OMPI_COMM_WORLD_SIZE" in env:
        rank, size = env["OMPI_COMM_WORLD_RANK"], env["OMPI_COMM_WORLD_SIZE"]
        return Launch(int(rank), int(size), env.get("OMPI_COMM_WORLD_LOCAL_SIZE") == size)
    if "PMI_SIZE" in env and ("MPI_LOCALNRANKS" in env or "SLURM_STEP_NUM_TASKS" not in env):
        rank, size = env.get("PMI_RANK", "0"), env["PMI_SIZE"]
        return Launch(int(rank), int(size), env.get("MPI_LOCALNRANKS") == size)
    if "SLURM_STEP_NUM_TASKS" in env:
        rank, size = env.get("SLURM_PROCID", "0"), env["SLURM_STEP_NUM_TASKS"]
        return Launch(int(rank), int(size), env.get("SLURM_STEP_NUM_NODES") == "1")
    return Launch(one_machine=not any(name.startswith(("PMI_", "PMIX_", "PALS_")) for name in env))


def start_mpi() -> Any:
    """Initialise MPI and return mpi4py's `MPI` module."""
    if launch().one_machine:
        _stay_on_this_machine()
    mpi = load_mpi(initialize=True)
    if mpi.Query_thread() < mpi.THREAD_SERIALIZED:
        raise InputError("This MPI library was started without thread support, which --backend mpi needs.")
    return mpi


def load_mpi(*, initialize: bool) -> Any:
    require_extra("mpi")
    try:
        if not initialize:
            import mpi4py

            mpi4py.rc(initialize=False)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"mpi4py could not load an MPI library ({str(error).splitlines()[0]}). On a cluster, load its "
            "MPI module first, as in `module load openmpi`; on your own machine, `pip install mpich`."
        ) from None
    return MPI


def _stay_on_this_machine() -> None:
    """MPI's transports otherwise listen on every network interface, even with nobody to talk to there.

    A variable overrides a site's configuration files, so none is set that these may hold. That rules out
    all of Open MPI's own parameters.
    """
    for name in ("FI_TCP_IFACE", "FI_SOCKETS_IFACE"):  # libfabric reads no files
        os.environ.setdefault(name, "lo")
    folders = "/etc/ucx", os.environ.get("UCX_CONFIG_DIR", "."), os.environ.get("HOME", "."), "."
    if not any(_names_transports(Path(folder, "ucx.conf")) for folder in folders):
        os.environ.setdefault("UCX_TLS", "self,sm")


def _names_transports(file: Path) -> bool:
    try:
        return re.search(rb"(?m)^\s*UCX_TLS\s*=", file.read_bytes()) is not None
    except OSError:
        return False


def mismatch(mpi: Any) -> str | None:
    """Under a launcher of another MPI, every process believes that it is alone and would do all the work."""
    started, joined = launch().size, mpi.COMM_WORLD.size
    if joined > 1 or started == 1:
        return None
    return (
        f"The launcher started {started} processes, but each is alone in its MPI world: the launcher does "
        f"not match the library that mpi4py loaded ({mpi.get_vendor()[0]}). Use that library's own mpiexec, "
        "or srun with --mpi=pmi2 (MPICH, Intel MPI) or --mpi=pmix (Open MPI)."
    )
