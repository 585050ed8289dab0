#!/usr/bin/env python3
"""Measure distpmcmc beside its peers, on the same work and the same core. Linux only.

Prints Markdown tables, and exits with 1 if any answers disagree. Run it on an idle machine.
"""

import argparse
import importlib.util
import json
import sys
import tempfile
from pathlib import Path

from project_environment import hand_over, prepare

SECTIONS = {
    "filter": "the bootstrap filter against particles, pypomp and a scalar numba loop",
    "sampler": "effective samples per second against particles' PMMH (needs --data)",
    "nuts": "effective draws per CPU second against NumPyro's NUTS (needs --data)",
    "class-nuts": "Model classes against NumPyro's NUTS under each setting tried (needs --data)",
    "blowflies": "the bootstrap filter for whole animals against particles and pypomp (needs --data)",
    "generality": "the cost of a covariate, a delay and a Model class, per effective draw (needs --data)",
    "release": "an evenly spaced sample of the GPDD sweep, against the first release (needs --data)",
    "zeros": "long series of counts with zeros, against the first release (needs --data)",
    "workers": "two workers against one, under Dask and MPI (needs --data)",
    "sweep": "100 series: wall time, overheads and the driver's cost (needs --data)",
    "linearity": "filter time against series length and particles",
    "memory": "peak memory against chain length",
    "startup": "--help, cold compilation and the default nutria run",
    "report": "the CPU time of report on nutria, against the first release",
    "full-sweep": "all series of gpdd-annual.csv, keeping the store (needs --data; not run by default)",
}
NEED_DATA = [name for name, purpose in SECTIONS.items() if "needs --data" in purpose]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="sections:\n" + "\n".join(f"  {name:<12}{purpose}" for name, purpose in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: all but full-sweep")
    parser.add_argument("--data", type=Path, help="folder with the series that docs/performance.md lists")
    parser.add_argument("--json", type=Path, help="also write the figures here, after each section")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it works")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path.home() / ".cache" / "distpmcmc-benchmark",
        help="where the peers' environments and the full sweep's store stay (default: %(default)s)",
    )
    parser.add_argument("--pypomp-python", help="a newer Python, for a newer pypomp (default: this one)")
    options = parser.parse_args()
    options.sections = options.sections or [name for name in SECTIONS if name != "full-sweep"]
    for name in options.sections:
        if name not in SECTIONS:
            parser.error(f"unknown section {name!r}; choose from {', '.join(SECTIONS)}")
        if name in NEED_DATA and not (options.data and options.data.is_dir()):
            parser.error(f"the section {name} needs --data FOLDER")
    return options


def main() -> None:
    options = parse_arguments()
    if importlib.util.find_spec("distpmcmc") is None:
        hand_over([prepare(), *sys.argv])

    from benchmarks import (
        effective_draws,
        filters,
        harness,
        model_classes,
        reports,
        samplers,
        single_runs,
        sweeps,
    )

    measure = {
        "filter": filters.against_peers,
        "sampler": samplers.against_particles,
        "nuts": effective_draws.against_nuts,
        "class-nuts": model_classes.against_nuts,
        "blowflies": model_classes.blowflies,
        "generality": effective_draws.cost_of_generality,
        "release": sweeps.against_release,
        "zeros": sweeps.zeros_against_release,
        "workers": sweeps.two_workers,
        "sweep": sweeps.first_hundred,
        "linearity": filters.linearity,
        "memory": single_runs.memory,
        "startup": single_runs.startup,
        "report": reports.against_release,
        "full-sweep": sweeps.full,
    }
    machine = harness.describe_machine() | {"quick": options.quick}
    print(harness.markdown("Machine", [machine]), flush=True)
    sections = {}
    with tempfile.TemporaryDirectory(prefix="distpmcmc-benchmark-") as scratch:
        bench = harness.Bench(
            options.data, options.cache, Path(scratch), options.quick, options.pypomp_python
        )
        for name in options.sections:
            sections[name] = measure[name](bench)
            print(harness.markdown(f"{name}: {SECTIONS[name].split(' (')[0]}", sections[name]), flush=True)
            if options.json:
                options.json.write_text(json.dumps({"machine": machine, **sections}, indent=1))
    if any(row.get("agrees") is False for rows in sections.values() for row in rows):
        sys.exit("Some answers disagree: see the column `agrees`.")


if __name__ == "__main__":
    main()
