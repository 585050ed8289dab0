"""The keyword arguments of the public functions, for editors and type checkers. See docs/sweeps.md."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from distpmcmc.models import GrowthModel, PriorLike

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | np.ndarray
Data: TypeAlias = Source | Sequence[Source] | Sequence[float] | None
Model = str | GrowthModel


class ReadingOptions(TypedDict, total=False):
    series: str | int | Sequence[str | int]
    series_column: str | int
    time_column: str | int
    value_column: str | int
    se_column: str | int
    log_scale: bool
    zeros: str
    offset: float
    missing: str | float | Sequence[str | float]
    step: str | float
    layout: str
    header_row: int
    blank_rows: str
    decimal: str
    date_order: str
    delimiter: str
    encoding: str
    sheet: str | int


class SweepOptions(ReadingOptions, total=False):
    models: Model | Sequence[Model]
    chains: int
    draws: int | None
    max_draws: int | None
    until: str
    seed: int | None
    path_thin: int
    warmup_draws: int

    priors: str | Sequence[str]
    prior: Mapping[str, PriorLike]
    prior_variants: Mapping[str, Mapping[str, PriorLike]]
    observation: str | Sequence[str]
    sampler: str | Sequence[str]
    filter: str | Sequence[str]
    particles: int | str | Sequence[int | str]
    thin: int | Sequence[int]
    anneal: int | Sequence[int]
    burn_in: int | Sequence[int]
    fixed_scale: float | Sequence[float] | None

    simulate: Mapping[str, Any] | Sequence[Mapping[str, Any]]
    noise: Mapping[str, Mapping[str, float]]
    replicates: int
    steps: int
    true_model_only: bool
