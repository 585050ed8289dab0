"""Flags that several commands share. They only parse: the API decides what is valid."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were typed. The API holds the defaults of the rest."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


def take(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove the named flags, and return those of them that were typed."""
    return given({name: options.pop(name, None) for name in names})


def _split(texts: tuple[str, ...]) -> list[str]:
    items = [item.strip() for text in texts for item in text.split(",") if item.strip()]
    if texts and not items:
        raise click.BadParameter("it is empty.")
    return items


def listed(*names: str, metavar: str, help: str, kind: click.ParamType = click.STRING) -> Callable[[F], F]:
    """A flag that takes a comma-separated list and may be repeated."""

    def parse(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[Any] | None:
        return [item if item == "auto" else kind.convert(item, param, ctx) for item in _split(texts)] or None

    return click.option(*names, multiple=True, callback=parse, metavar=metavar, help=help)


def series_option(help: str) -> Callable[[F], F]:
    """Left unsplit, because only the data can tell whether "A,B" is two names or one."""
    return click.option("--series", multiple=True, metavar="A,B,...", help=help)


def _assignments(texts: tuple[str, ...] | list[str]) -> dict[str, str]:
    found = {}
    for text in texts:
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise click.BadParameter(f"write NAME=VALUE, not {text!r}.")
        if name in found:
            raise click.BadParameter(f"{name} is given twice.")
        found[name] = value
    return found


def assigned(*names: str, metavar: str, help: str) -> Callable[[F], F]:
    """A repeatable NAME=VALUE flag, as a dict."""
    return click.option(
        *names,
        multiple=True,
        callback=lambda _, __, texts: _assignments(texts) or None,
        metavar=metavar,
        help=help,
    )


def _weights(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, float] | None:
    weights = _assignments(_split(texts))
    return {model: click.FLOAT(weight, param, ctx) for model, weight in weights.items()} or None


def _shard(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise click.BadParameter(f"write I/N with 0 <= I < N, such as 0/4, not {text!r}.")
    return int(index), int(count)


def format_option(default: str = "table") -> Callable[[F], F]:
    choices = click.Choice(["table", "csv", "json"], case_sensitive=False)
    return click.option("--format", type=choices, default=default, show_default=True, help="How to print.")


def number(name: str, help: str, **more: Any) -> Callable[[F], F]:
    return click.option(name, type=int, metavar="N", help=help, show_default="default" in more, **more)


store_argument = click.argument("store")
sources_argument = click.argument("data", nargs=-1, required=True, metavar="DATA...|SWEEP.toml")
out_option = click.option("--out", metavar="STORE", help="The store for the results.  [default: NAME.zarr]")
quiet_option = click.option(
    "--quiet", "-q", is_flag=True, help="Show no progress, only results and warnings."
)
seed_option = number("--seed", "Makes the result repeatable.")
model_priors_option = click.option(
    "--model-priors",
    multiple=True,
    callback=_weights,
    metavar="M0=W,...",
    help="Prior weights of the models.  [default: equal]",
)

selection = together(
    series_option("Only these series."),
    listed("--models", metavar="M0,M1,...", help="Only these models."),
    listed("--settings", metavar="LABEL,...", help="Only these settings."),
)

reading = together(
    series_option("Only these series."),
    click.option("--series-column", metavar="C", help="Columns naming the series: A, A,B or none."),
    click.option("--time-column", metavar="C", help="Columns of times: A, YEAR,MONTH or none."),
    click.option("--value-column", metavar="C", help="Columns of abundances."),
    click.option("--se-column", metavar="C", help="Column of known standard errors of log abundance."),
    click.option(
        "--log-scale/--no-log-scale", default=None, help="The values are natural logs of abundance."
    ),
    click.option("--zeros", metavar="keep|missing", help="Whether zeros are missing steps.  [default: keep]"),
    click.option("--offset", type=float, metavar="C", help="Add this to every value."),
    click.option(
        "--missing", multiple=True, metavar="CODE", help="A code for a missing value, such as -9999."
    ),
    click.option("--step", metavar="LENGTH", help="The length of a step: 1, year, '3 months', '7 days'."),
    click.option(
        "--layout", metavar="long|wide|columns", help="A row per value, or a row or column per series."
    ),
    number("--header-row", "The row of the column names; 0 for none."),
    click.option(
        "--blank-rows", metavar="skip|missing", help="What a blank row means if there are no times."
    ),
    click.option("--decimal", metavar="point|comma", help="The decimal mark."),
    click.option("--date-order", metavar="dmy|mdy|ymd", help="The order in dates like 01/02/2003."),
    click.option("--delimiter", metavar="NAME", help="comma, semicolon, tab, space or a character."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="The worksheet's name or number."),
)

sweeping = together(
    listed("--models", metavar="M0,M1,...", help="Names, aliases or file.py:Name.  [default: M0 to M4]"),
    listed("--priors", metavar="paper|unit-free", help="The prior set.  [default: paper]"),
    assigned(
        "--prior", metavar="NAME=PRIOR", help="Replace a prior, as in 'b0=normal(0, 0.5)', or fix a value."
    ),
    listed(
        "--observation", metavar="NAME", help="lognormal, poisson, negbin or student-t.  [default: lognormal]"
    ),
    number("--chains", "Chains per fit.  [default: 4]"),
    number("--draws", "Exactly this many kept draws per chain.  [default: until converged]"),
    number("--max-draws", "Stop an unconverged fit here, and flag it.  [default: 16000]"),
    click.option("--until", metavar="rhat|geweke", help="The rule for convergence.  [default: rhat]"),
    number("--seed", "Decides every draw.  [default: a fresh one, stored]"),
    listed("--sampler", metavar="auto|paper", help="Self-tuning, or as in the paper.  [default: auto]"),
    listed("--filter", metavar="NAME", help="auto, bootstrap, adapted or lookahead.  [default: auto]"),
    listed("--particles", metavar="auto|N", kind=click.INT, help="Particles per filter.  [default: auto]"),
    listed("--thin", metavar="N", kind=click.INT, help="Iterations per kept draw."),
    listed("--anneal", metavar="N", kind=click.INT, help="Annealed iterations of warm-up."),
    listed("--burn-in", metavar="N", kind=click.INT, help="Further iterations of warm-up."),
    listed("--fixed-scale", metavar="X", kind=click.FLOAT, help="Scale of the non-adaptive proposal."),
    number("--path-thin", "Keep the latent path of every Nth draw; 0 keeps none.  [default: 5]"),
    number("--warmup-draws", "Warm-up draws to keep.  [default: 300]"),
    number("--replicates", "Simulated series per case of a sweep file."),
    number("--steps", "Length of each simulated series of a sweep file."),
    reading,
)

interface_options = together(
    number("--worker-cores", "Cores of each Dask worker job on SLURM.  [default: 1]"),
    click.option("--interface", metavar="NAME", help="Network interface of Dask on SLURM, such as ib0."),
)

placing = together(
    click.option("--backend", metavar="NAME", help="dask, serial, mpi or slurm.  [default: dask]"),
    number("--workers", "Worker processes.  [default: one per usable core]"),
    click.option(
        "--dashboard-address", metavar="HOST:PORT", help="Of the local cluster.  [default: loopback]"
    ),
    click.option("--scheduler", metavar="ADDRESS|FILE", help="Use an existing Dask cluster."),
    click.option("--tls-ca-file", metavar="FILE", help="Certificate authority for --scheduler."),
    click.option("--tls-cert", metavar="FILE", help="Client certificate for --scheduler."),
    click.option("--tls-key", metavar="FILE", help="Client key for --scheduler."),
    interface_options,
    click.option(
        "--worker-sbatch", multiple=True, metavar="OPTION", help="For worker jobs of --backend slurm."
    ),
    click.option("--shard", callback=_shard, metavar="I/N", help="Run only part I of N, counting from 0."),
)
