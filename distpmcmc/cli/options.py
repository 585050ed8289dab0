"""Flags that several commands share. They only parse: the API decides what is valid."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click

from distpmcmc.options import OPTIONS, Kind, Option, ReadingOptions, flag_of, options_of, split_list

F = TypeVar("F", bound=Callable[..., Any])

_TYPES: dict[Kind, click.ParamType] = {Kind.WHOLE: click.INT, Kind.NUMBER: click.FLOAT}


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
    items = [item for text in texts for item in split_list(text)]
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


def declared(*names: str) -> Callable[[F], F]:
    """The flags of these run options."""
    return together(*(_flag(name, OPTIONS[name]) for name in names))


def single(name: str) -> Callable[[F], F]:
    """The flag of a run option, for a command that takes no list of its values."""
    return _flag(name, OPTIONS[name]._replace(several=False))


def _flag(name: str, option: Option) -> Callable[[F], F]:
    flag = flag_of(name)
    help, metavar = option.described, option.metavar or "|".join(option.choices) or "N"
    if option.kind is Kind.SWITCH:
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=help)
    if option.kind is Kind.PRIORS:
        return assigned(flag, metavar=metavar, help=help)
    kind = _TYPES.get(option.kind, click.STRING)
    if option.several and option.split:
        return listed(flag, metavar=metavar, help=help, kind=kind)
    return click.option(flag, type=kind, multiple=option.several, metavar=metavar, help=help)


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

reading = declared(*options_of(ReadingOptions))
sweeping = declared(*(name for name, option in OPTIONS.items() if option.flag))

interface_options = together(
    number("--worker-cores", "Cores of each Dask worker job on SLURM.  [default: 1]"),
    click.option("--interface", metavar="NAME", help="Network interface of Dask on SLURM, such as ib0."),
)

placing = together(
    click.option("--backend", metavar="NAME", help="dask, serial, mpi or slurm.  [default: dask]"),
    number("--workers", "Worker processes, or MPI ranks to start.  [default: one per usable core]"),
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
