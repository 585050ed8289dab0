"""The commands that make or continue a store."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from distpmcmc.api import running as api
from distpmcmc.api.display import Display, say
from distpmcmc.api.placement import Placement
from distpmcmc.cli import options as flag
from distpmcmc.cli.comparison import show_comparison
from distpmcmc.cli.output import emit, print_table, warn
from distpmcmc.errors import DistpmcmcError, InputError, StoppedError
from distpmcmc.execution.signals import STOP_SIGNALS, request_stop, stop_on_signals, stop_requested
from distpmcmc.limits import check_limit

_MOST_LISTED = 20


@click.command(short_help="Say what would be read and run, and the cost, without sampling.")
@flag.sources_argument
@flag.sweeping
@click.option("--all", "everything", is_flag=True, help="List every series in the table, however many.")
@flag.format_option()
def check(data: tuple[str, ...], everything: bool, format: str, **options: Any) -> None:
    """Read DATA or a sweep file as `run` would, and account for every series."""
    plan = api.check(list(data), **flag.given(options))
    records = plan.series()
    Display().notes(plan.notes)
    warn(plan.warnings)
    if format != "table":
        emit(records, format)
        say(plan.summary)
        return
    troubled = records[(records["state"] != "ready") | (records["warnings"] != "")]
    shown = records if everything or len(records) <= _MOST_LISTED else troubled
    shown = shown if everything else shown.head(_MOST_LISTED)
    if len(shown):
        marks = ["doubtful reading" if text else "" for text in shown["warnings"]]
        print_table(shown.drop(columns=["core_hours", "disk_mb", "warnings"]).assign(flag=marks))
    if len(shown) < len(records):
        counts = ", ".join(f"{count:,} {state}" for state, count in records["state"].value_counts().items())
        click.echo(f"{len(records):,} series: {counts}. To list them all, add --all or --format csv.")
    click.echo(plan.summary)


@click.command(short_help="Fit models to data, and compare them.")
@flag.sources_argument
@flag.out_option
@flag.sweeping
@flag.placing
@click.option("--create-only", is_flag=True, help="Make the store and stop; `resume` runs it.")
@flag.quiet_option
@flag.format_option()
def run(
    data: tuple[str, ...], out: str | None, create_only: bool, quiet: bool, format: str, **options: Any
) -> None:
    """Fit every model to every series of DATA, and compare the models.

    DATA is one or more tables of counts, the bundled example `nutria`, or a store whose series are to be
    fitted again. Flags override a sweep file, and data named beside a sweep file replaces its own. Flags such
    as --priors and --particles take lists, which are crossed. Repeating a command resumes it.
    """
    placement, display = _placement(options), Display(not quiet)
    warn_once = api.once(warn)
    if create_only:
        api.create(list(data), out, flag.given(options), display, warn_once)
        return
    placement = _on_ranks(placement)
    with _stoppable():
        path = api.start(list(data), out, flag.given(options), placement, display, warn_once)
        _conclude(path, placement, display, format, warn_once)


@click.command(short_help="Continue an interrupted store, or lengthen a finished one.")
@flag.store_argument
@flag.number("--draws", "Lengthen every chain to this many draws.")
@flag.number("--max-draws", "Let unconverged fits go on this far.")
@flag.listed(
    "--models", metavar="FILE.py:NAME,...", help="Your models whose files were edited, to be checked."
)
@flag.placing
@flag.quiet_option
@flag.format_option()
def resume(store: str, quiet: bool, format: str, **options: Any) -> None:
    """Continue STORE from its checkpoints, and retry the fits that failed."""
    placement, display = _on_ranks(_placement(options)), Display(not quiet)
    with _stoppable():
        path = api.carry_on(store, flag.given(options), placement, display)
        _conclude(path, placement, display, format, warn)


@click.command(short_help="Join the stores of separate runs.")
@click.argument("stores", nargs=-1, required=True)
@click.option("--out", required=True, metavar="STORE", help="The new store.")
def merge(stores: tuple[str, ...], out: str) -> None:
    """Join STORES that add chains, series or models to one another. They are left as they are."""
    say(f"Wrote {api.merge(stores, out).path}.")


def _placement(options: dict[str, Any]) -> Placement:
    return Placement(**flag.take(options, [item.name for item in fields(Placement)]))


def _on_ranks(placement: Placement) -> Placement:
    """With --backend mpi and --workers, become the launcher of this command, unless this is a rank of it."""
    if placement.kind != "mpi" or placement.workers is None:
        return placement
    from distpmcmc.execution.backends.mpi.launch import launch
    from distpmcmc.execution.backends.mpi.mpiexec import run_on_ranks

    check_limit("workers", placement.workers)
    ranks, alone = launch().size, replace(placement, workers=None)
    if ranks == placement.workers:
        return alone
    if ranks > 1:
        raise InputError(f"--workers is {placement.workers}, but the launcher started {ranks}. Leave it out.")
    alone.check()
    raise click.exceptions.Exit(run_on_ranks(placement.workers, sys.argv[1:]))


@contextmanager
def _stoppable() -> Iterator[None]:
    """Give a signal the same meaning before and after sampling as the driver gives it meanwhile."""
    with stop_on_signals():  # restores the handlers afterwards
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                signal.signal(number, _interrupt)
        try:
            yield
        except (KeyboardInterrupt, ImportError):  # An interrupted import may raise the latter.
            if not stop_requested():
                raise
            raise StoppedError(f"Stopped by {stop_requested()}. Repeat the command to continue.") from None


def _interrupt(number: int, frame: object) -> None:
    # Python discards an exception that lands in a finaliser. The request then stops the driver instead.
    request_stop(signal.Signals(number).name)
    raise KeyboardInterrupt


def _conclude(path: Path | None, placement: Placement, display: Display, format: str, tell: api.Warn) -> None:
    if path is None:
        return
    if placement.shard:
        failed = display.latest.failed if display.latest else 0
        say("Shard {}/{} has ended.".format(*placement.shard))
    else:
        results = api.open(path).snapshot()
        show_comparison(results, format)
        tell(results.warnings())
        failed = int((results.status()["state"] == "failed").sum())
    if failed:
        raise DistpmcmcError(
            f"{failed:,} fit{'s' * (failed > 1)} failed. `distpmcmc status {path}` gives the reasons, "
            f"and `distpmcmc resume {path}` tries again."
        )
