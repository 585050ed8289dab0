"""Users' tables, read into validated series.

Each folder is a step:

- `cells`: bytes to a `Grid` of rows, and that to a `Table` of `Column`s.
- `roles`: the columns' `Roles`, and from those the `Entries` of each series, whatever the layout.
- `values`: the entries as numbers on even steps.
- `auxiliary`: covariates, surveys and efforts.

`assembly` makes a Series of them. A step that cannot decide gives a `Doubt`, with the options that might
settle it. `source` tries those, and `reader` leads through it all.
"""

from distpmcmc.data.auxiliary.future import future_columns
from distpmcmc.data.auxiliary.records import Records
from distpmcmc.data.axis import TimeAxis
from distpmcmc.data.cells.origin import EXAMPLES
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.reader import read
from distpmcmc.data.series import Reading, Series, Skipped, objection

__all__ = [
    "EXAMPLES",
    "ReadOptions",
    "Reading",
    "Records",
    "Series",
    "Skipped",
    "TimeAxis",
    "future_columns",
    "objection",
    "read",
]
