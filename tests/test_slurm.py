"""Jobs on a real one-node SLURM, which .ci/slurm starts on loopback."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest
from cluster_support import (
    DISTPMCMC,
    PATH,
    Case,
    beyond_loopback,
    finished,
    listening,
    needs_extra,
    needs_mpich,
    unavailable,
    use_open_mpi,
    write_counts,
)
from command_line import call
from runs import wait_for

from distpmcmc.errors import InputError
from distpmcmc.execution.backends.slurm.commands import ask_slurm, queued_jobs, submit_script
from distpmcmc.execution.backends.slurm.jobs import SlurmJob

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
AWKWARD = """it's "a" $(touch expanded) `touch expanded`; 100% #1"""
JOBQUEUE_YAML = """
jobqueue:
  slurm:
    interface: absent0
    queue: absent
    job-cpu: 64
    job-extra: [--constraint=absent]
    worker-command: absent
"""


@pytest.fixture(scope="module")
def slurm_conf(tmp_path_factory):
    """Never the machine's own SLURM: one that was started for the tests, or else a new one."""
    needs_mpich()
    needs_extra("slurm")
    if started := os.environ.get("DISTPMCMC_TEST_SLURM_CONF"):
        yield started
        return
    daemons = [shutil.which(name, path=f"{PATH}:/usr/sbin") for name in ("slurmctld", "slurmd", "munged")]
    if not all(daemons) or os.geteuid() != 0:
        unavailable("needs root, and Debian's slurm-wlm and munge, to start a one-node SLURM")
    folder = tmp_path_factory.mktemp("slurm")
    try:
        subprocess.run([ROOT / ".ci/slurm", "start", folder], check=True)
        yield str(folder / "slurm.conf")
    finally:
        subprocess.run([ROOT / ".ci/slurm", "stop", folder], check=True)


@pytest.fixture(autouse=True)
def login_node(slurm_conf, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm_conf)
    monkeypatch.setenv("PATH", PATH)
    monkeypatch.chdir(tmp_path)
    yield
    for job in queue():
        slurm("scancel", job)
    wait_for(lambda: not queue())
    for log in sorted(tmp_path.glob("*.log")):  # pytest shows these if the test failed
        print(f"--- {log.name}\n{log.read_text()}")


@pytest.fixture(scope="module")
def case(slurm_conf, tmp_path_factory):
    return Case(tmp_path_factory.mktemp("case"), 14, "--draws=4000")


@pytest.fixture(scope="module")
def small_case(slurm_conf, tmp_path_factory):
    """For the jobs that need not be caught while they run."""
    return Case(tmp_path_factory.mktemp("small"), 1)


def slurm(*command):
    return subprocess.run([*map(str, command)], check=True, capture_output=True, text=True).stdout.strip()


def queue():
    return slurm("squeue", "--noheader", "--format=%i").split()


def fields(job, name):
    """One value for each task of an array."""
    return re.findall(rf"\b{name}=(\S+)", slurm("scontrol", "show", "job", job))


def assert_completes(job):
    wait_for(lambda: not queue())
    assert set(fields(job, "JobState")) == {"COMPLETED"}


def submit(*arguments):
    return call("submit", *arguments).stdout.split()[-1]


def job_processes():
    """Everything that the test's own SLURM runs, found through the steps that it lists."""
    pids = re.findall(r"^(\d+) ", slurm("scontrol", "listpids"), re.MULTILINE)
    found = []
    for pid in pids:
        with contextlib.suppress(psutil.Error):
            found.append(psutil.Process(int(pid)))
    return found


@pytest.mark.parametrize("mode", ["array", "mpi", "dask"])
def test_ready_made_script_requeues_itself_and_matches_serial(case, tmp_path, mode):
    store = tmp_path / "run.zarr"
    job = slurm("sbatch", "--parsable", ROOT / f"slurm/{mode}.sbatch", "run", *case.arguments, "--out", store)
    wait_for(lambda: any(finished(store)) or not queue())
    processes = job_processes()
    sockets = listening(processes)
    slurm("scancel", "--batch", "--signal=USR1", job)  # what SLURM sends before the time limit
    assert processes
    assert sockets or mode == "array"
    assert not beyond_loopback(sockets)
    assert_completes(job)
    assert "1" in fields(job, "Restarts")
    assert any("requeueing" in log.read_text() for log in tmp_path.glob("distpmcmc-*.log"))
    case.assert_same_as_serial(store)


@pytest.mark.parametrize("mode", ["array", "mpi", "dask"])
def test_submit_matches_serial_and_keeps_text_as_text(small_case, tmp_path, monkeypatch, mode):
    (tmp_path / "jobqueue.yaml").write_text(JOBQUEUE_YAML)  # Any one of its lines would break dask mode.
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "jobqueue.yaml"))
    store = tmp_path / AWKWARD / "run.zarr"
    size = ["--workers=2", *(["--worker-cores=2"] if mode == "dask" else [])]
    job = submit(*small_case.arguments, "--out", store, f"--mode={mode}", *size, "--job-name", AWKWARD + "\\")
    assert f"JobName={AWKWARD}\\\n" in slurm("scontrol", "show", "job", job)
    assert_completes(job)
    assert not list(tmp_path.rglob("expanded"))
    assert [path.name for path in store.parent.iterdir()] == ["run.zarr"]  # no keys are left behind
    if mode == "dask":
        assert any("tls://" in log.read_text() for log in tmp_path.glob("distpmcmc-worker-*.log"))
    small_case.assert_same_as_serial(store)


@pytest.mark.parametrize("launcher", ["srun", "mpiexec"])
def test_open_mpi_runs_with_or_without_srun_s_pmix(small_case, tmp_path, monkeypatch, launcher):
    use_open_mpi(monkeypatch, tmp_path)
    setup = ["--setup", "trap 'echo launcher: $launcher' EXIT"]
    if launcher == "mpiexec":  # as on a cluster that lacks the plugin
        setup += ["--setup", 'srun() { command srun "${@/pmix/absent}"; }']
    job = submit(*small_case.arguments, "--out=s", "--mode=mpi", "--workers=2", *setup)
    assert_completes(job)
    assert re.search(rf"launcher: \S*{launcher}", Path(f"distpmcmc-{job}.log").read_text())
    small_case.assert_same_as_serial(tmp_path / "s")


@pytest.mark.parametrize("way", ["submit", "sbatch"])
def test_an_mpi_job_can_be_submitted_from_inside_another(small_case, tmp_path, way):
    run = [*small_case.arguments, "--out=s"]
    inner = {
        "submit": ["distpmcmc", "submit", *run, "--mode=mpi", "--workers=2"],
        "sbatch": ["sbatch", "--ntasks=2", str(ROOT / "slurm/mpi.sbatch"), "run", *run],
    }[way]
    slurm("sbatch", "--mem=500", "--array=0", "--output=outer.log", "--wrap", shlex.join(["srun", *inner]))
    wait_for(lambda: not queue())
    small_case.assert_same_as_serial(tmp_path / "s")


def test_options_win_over_sbatch_variables_and_the_rest_still_apply(monkeypatch):
    variables = {"TIMELIMIT": "9", "MEM_PER_NODE": "100", "JOB_NAME": "other", "NO_REQUEUE": "1"}
    variables |= {"OUTPUT": "other", "ERROR": "other", "ARRAY_INX": "0-5", "WAIT": "1", "PARTITION": "short"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    job = submit("nutria", "--out=s", "--mode=mpi", "--time=5", "--memory=300M", "--sbatch=--hold")
    log = str(Path(f"distpmcmc-{job}.log").absolute())
    wanted = {"TimeLimit": "00:05:00", "MinMemoryCPU": "300M", "JobName": "distpmcmc", "Requeue": "1"}
    wanted |= {"StdOut": log, "StdErr": log, "Partition": "short"}
    assert {name: fields(job, name)[0] for name in wanted} == wanted
    assert queue() == [job]


def test_the_user_s_filters_hide_no_job(monkeypatch):
    job = slurm("sbatch", "--parsable", "--hold", "--wrap=true")
    with monkeypatch.context() as shell:
        for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION"):
            shell.setenv(name, "short")
        assert queue() == []
        assert queued_jobs() == {job}
        ask_slurm("scancel", job)
    assert fields(job, "JobState") == ["CANCELLED"]


@pytest.mark.parametrize(
    ("options", "field", "value"),
    [
        (["--sbatch=--mem=700M"], "MinMemoryNode", "700M"),
        (["--time=0"], "TimeLimit", "UNLIMITED"),
        (["--time=UNLIMITED"], "TimeLimit", "UNLIMITED"),
        (["--time=10", "--partition=short"], "TimeLimit", "00:10:00"),
        (["--time=60", "--partition=short,main"], "TimeLimit", "01:00:00"),
    ],
)
def test_what_slurm_allows_is_submitted(options, field, value):
    job = submit("nutria", "--out=s", "--mode=mpi", "--setup=exit 0", *options)
    assert_completes(job)
    assert fields(job, field) == [value]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["submit", "--partition=short"], "partition short allows 10:00"),
        (["submit", "--partition=shorter,short", "--time=0"], "--time 10:00 or less"),
        (["submit", "--mode=mpi", "--workers=5"], "fewer workers"),
        (["run", "--backend=slurm", "--worker-sbatch=--partition=short"], "partition short allows 10:00"),
        (["run", "--backend=slurm", "--worker-sbatch=--partition=absent"], "invalid partition"),
    ],
)
def test_a_job_that_could_never_start_is_refused(arguments, message):
    command = [*DISTPMCMC, *arguments, "nutria", "--out=s"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 2
    assert message in run.stderr
    assert "Traceback" not in run.stderr
    assert not queue()


def test_cancelled_job_stays_cancelled_and_can_be_submitted_again(case, tmp_path):
    store = tmp_path / "run.zarr"
    job = submit(*case.arguments, "--out", store, "--workers=1")
    wait_for(lambda: any(finished(store)))
    slurm("scancel", job)
    wait_for(lambda: not queue())
    assert fields(job, "JobState") == ["CANCELLED"]
    assert not all(finished(store))
    assert_completes(submit(store, "--mode=mpi", "--workers=2", "--launcher=mpiexec.gforker"))
    case.assert_same_as_serial(store)


def test_array_runs_more_fits_than_slurm_has_indices(tmp_path):
    store, counts = tmp_path / "run.zarr", write_counts(tmp_path / "counts.csv", 1002, steps=5)
    brief = ["--sampler=paper", "--particles=8", "--anneal=2", "--burn-in=2", "--draws=4", "--chains=1"]
    assert_completes(submit(counts, "--out", store, "--models=M0", "--workers=2", "--seed=1", *brief))
    assert finished(store) == [True] * 1002


def test_launcher_that_does_not_match_the_library_is_refused(tmp_path):
    command = ["srun", "--mpi=none", "--ntasks=2", *DISTPMCMC, "run", "nutria", "--out=s", "--backend=mpi"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 2
    assert run.stderr.count("does not match the library") == 1
    assert not (tmp_path / "s").exists()


def test_slurm_s_refusal_is_passed_on():
    with pytest.raises(InputError, match="partition"):
        submit_script(SlurmJob(partition="absent").script("run.zarr", fits=5))
