"""The MPI backend under the real mpiexec of MPICH and of Open MPI."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager

import psutil
import pytest
from cluster_support import (
    DISTPMCMC,
    PATH,
    Case,
    beyond_loopback,
    finished,
    listening,
    needs_mpich,
    python_ranks,
    use_open_mpi,
)
from runs import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def needs_mpi():
    needs_mpich()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("mpi"), 30, "--draws=4000")


@pytest.fixture(params=["MPICH", "Open MPI"])
def library(request, tmp_path, monkeypatch):
    if request.param == "Open MPI":
        use_open_mpi(monkeypatch, tmp_path)
    return request.param


@contextmanager
def mpiexec(ranks, *command):
    name = "mpiexec.openmpi" if os.environ.get("MPI4PY_LIBMPI") == "libmpi.so.40" else "mpiexec.hydra"
    words = [shutil.which(name, path=PATH), "-n", str(ranks), *map(str, command)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, text=True, **pipes) as launcher:
        try:
            yield launcher
        finally:
            if launcher.poll() is None:
                for process in psutil.Process(launcher.pid).children(recursive=True):
                    process.kill()
                launcher.kill()


def outcome(launcher):
    out, err = launcher.communicate(timeout=120)
    return launcher.returncode, out, err


def program(text):
    return sys.executable, "-c", textwrap.dedent(text)


def test_draws_and_evidence_equal_the_serial_ones(case, tmp_path):
    store = tmp_path / "mpi.zarr"
    with mpiexec(
        2, *DISTPMCMC, "run", *case.arguments, "--out", store, "--backend=mpi", "--format=json"
    ) as run:
        wait_for(lambda: any(finished(store)))
        # mpiexec's own control socket is not ours to place, and its children inherit it.
        ours = listening(python_ranks(run.pid).values()) - listening([psutil.Process(run.pid)])
        status, out, err = outcome(run)
    assert status == 0, err
    assert not beyond_loopback(ours)
    assert len(json.loads(out)) == 60  # printed once, by rank 0
    case.assert_same_as_serial(store)


def test_signals_and_a_killed_rank_lose_nothing(case, tmp_path, library):
    store = tmp_path / "mpi.zarr"
    command = [*DISTPMCMC, "run", *case.arguments, "--out", store, "--backend=mpi"]
    blows = [
        ([1], signal.SIGTERM),
        ("launcher", signal.SIGINT) if library == "Open MPI" else ([0, 1], signal.SIGINT),
        ("launcher", signal.SIGUSR1),
        ([1], signal.SIGKILL),
    ]
    for victims, number in blows:
        before = sum(finished(store))
        with mpiexec(2, *command) as run:
            wait_for(lambda before=before: sum(finished(store)) > before)
            ranks = python_ranks(run.pid)
            for process in [run] if victims == "launcher" else [ranks[rank] for rank in victims]:
                process.send_signal(number)
            status, _, err = outcome(run)
        if number == signal.SIGKILL:
            assert status != 0
        elif (victims, number) == ("launcher", signal.SIGINT):
            # Open MPI's mpiexec settles on 1 before it tells the ranks, and kills them a second later.
            assert status == 1, err
        else:
            assert status == 75, (victims, err)
            assert f"`distpmcmc resume {store}` continues" in err
        assert "Traceback" not in err
        assert not all(finished(store))
    with mpiexec(3, *DISTPMCMC, "resume", store, "--backend=mpi") as run:
        assert outcome(run)[0] == 0
    case.assert_same_as_serial(store)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_exits_with_75_when_we_start_the_ranks(case, tmp_path, library):
    store, ranks = tmp_path / "mpi.zarr", ["--backend=mpi", "--workers=2"]
    command = [*DISTPMCMC, "run", *map(str, case.arguments), "--out", store, *ranks]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, process_group=0, **pipes) as run:
        wait_for(lambda: any(finished(store)))
        started = python_ranks(run.pid)
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        status, _, err = outcome(run)
    assert (status, sorted(started)) == (75, [0, 1]), err
    assert f"`distpmcmc resume {store}` continues" in err
    # Open MPI's launcher does not wait for the ranks that it ends, which init then has to reap.
    wait_for(lambda: not any(is_alive(rank) for rank in started.values()))
    assert not all(finished(store))
    subprocess.run([*DISTPMCMC, "resume", store, *ranks], check=True, **pipes)
    case.assert_same_as_serial(store)


def test_workers_must_agree_with_the_user_s_own_launcher(tmp_path):
    with mpiexec(
        2, *DISTPMCMC, "run", "nutria", "--out", tmp_path / "s", "--backend=mpi", "--workers=3"
    ) as run:
        status, _, err = outcome(run)
    assert status == 2
    assert "--workers is 3, but the launcher started 2" in err


def test_bad_input_gets_one_message_and_releases_all_ranks(tmp_path, library):
    with mpiexec(
        3, *DISTPMCMC, "run", tmp_path / "absent.csv", "--out", tmp_path / "s", "--backend=mpi"
    ) as run:
        status, _, err = outcome(run)
    assert status == 2
    assert sum("absent.csv" in line for line in err.splitlines()) == 1
    assert "Traceback" not in err


def test_open_mpi_uses_the_transports_that_its_files_name(tmp_path, monkeypatch):
    use_open_mpi(monkeypatch, tmp_path, "btl_base_verbose = 10")
    text = "from distpmcmc.execution.backends.mpi.launch import start_mpi; start_mpi()"
    with mpiexec(2, *program(text)) as run:
        status, _, err = outcome(run)
    assert status == 0, err
    assert set(re.findall(r"found loaded component (\w+)", err)) == {"self", "vader"}


def test_waiting_ranks_sleep_and_a_program_can_run_twice(tmp_path):
    text = f"""
        import os, time
        import distpmcmc
        from distpmcmc.execution.backends.mpi.backend import mpi_world

        for name in "ab":
            out = os.path.join({str(tmp_path)!r}, name)
            results = distpmcmc.run("nutria", out, models=["M0"], draws=50, backend="mpi")
            assert (results is None) == (os.environ["PMI_RANK"] != "0")
        cpu, wall = time.process_time(), time.monotonic()
        with mpi_world() as backend:
            if backend is not None:
                assert backend.workers() == 3 and backend.collect(2) == []
        os.write(1, b"%f\\n" % ((time.process_time() - cpu) / (time.monotonic() - wall)))
    """
    with mpiexec(3, *program(text)) as run:
        status, out, err = outcome(run)
    assert status == 0, err
    shares = [float(share) for share in out.split()]
    assert len(shares) == 3
    assert max(shares) < 0.1  # a spinning rank takes all the processor that it can get


@pytest.mark.parametrize(("rank", "fate"), [(1, "frozen"), (0, "frozen"), (1, "ended")])
def test_no_rank_waits_for_ever_on_another(rank, fate):
    """A frozen process is what a lost node looks like: the launcher sees nothing wrong."""
    text = f"""
        import os, signal, sys
        from distpmcmc.execution.backends.mpi import mailbox as mpi_mailbox
        from distpmcmc.execution.backends.mpi.backend import mpi_world

        mpi_mailbox.SILENCE_SECONDS = 2
        with mpi_world():
            pass
        if os.environ["PMI_RANK"] == "{rank}":
            os.kill(os.getpid(), signal.SIGSTOP) if "{fate}" == "frozen" else sys.exit()
        with mpi_world() as backend:
            while True:
                backend.collect(1)
    """
    with mpiexec(2, *program(text)) as run:
        status, _, err = outcome(run)
    assert status != 0
    assert f"MPI rank {rank} {'has been silent' if fate == 'frozen' else 'ended'}" in err


@pytest.mark.parametrize(
    ("prelude", "env", "message"),
    [
        ("sys.modules['mpi4py'] = None", {}, "needs mpi4py"),
        ("pass", {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}, "could not load an MPI library"),
    ],
)
def test_missing_parts_are_named(tmp_path, prelude, env, message):
    command = program(f"import sys; {prelude}; from distpmcmc.cli import main; main()")
    arguments = ["run", "nutria", "--out", tmp_path / "s", "--backend=mpi"]
    run = subprocess.run([*command, *arguments], env=os.environ | env, capture_output=True, text=True)
    assert run.returncode == 2
    assert message in run.stderr
    assert "Traceback" not in run.stderr
    assert not (tmp_path / "s").exists()
