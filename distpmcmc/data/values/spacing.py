"""The evenly spaced steps behind the times of one series."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import multimode

import numpy as np

from distpmcmc.data.cells.times import DAY, YEARS
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import parse_step
from distpmcmc.errors import InputError

_NAMED_DAYS = {"week": 7, "month": 30.44, "quarter": 91.3, "year": 365.25}


@dataclass(frozen=True)
class Steps:
    kind: str  # As in TimeAxis.
    start: float
    step: float
    index: np.ndarray  # Each time's step, from 0. Floats, since a wild time may overflow an integer.
    rounded: bool = False  # Whether times were moved to the nearest step.


def find_steps(times: np.ndarray, unit: str, step: str | None, where: Callable[[np.ndarray], str]) -> Steps:
    """Place sorted, distinct times on a grid. `where` names the rows of chosen times, for messages."""
    if step is not None:
        if imposed := _imposed(times, unit, step):
            return imposed
        need = "a unit" if unit == "second" else "a plain number, in the unit of the times"
        cause = f"--step {step} does not suit these times, which need {need}."
        raise Doubt(cause, *workable_steps(times, unit))
    if unit == "month":
        return _in_months(times)
    if found := _in_dates(times) if unit == "second" else _in_numbers(times, unit):
        return found
    gaps = np.diff(times)
    usual = min(multimode(gaps))
    odd = (np.abs(gaps / usual - np.rint(gaps / usual)) > 1e-6) | (gaps < usual / 2)
    length = f"{usual / DAY:.6g} days" if unit == "second" else f"{usual:.6g}"
    raise Doubt(
        f"irregular spacing: the usual step is {length}, but not before "
        f"{where(1 + np.flatnonzero(odd if odd.any() else gaps != usual))}. Check the times.",
        *workable_steps(times, unit),
    )


def workable_steps(times: np.ndarray, unit: str) -> list[Remedy]:
    """The roundest step, if any, that keeps sorted, distinct times apart and opens the fewest gaps."""
    with np.errstate(all="ignore"):
        gaps = np.diff(times)
        middle = np.sort(gaps)[(len(gaps) - 1) // 2]
        mean = gaps.sum() / np.maximum(1, np.rint(gaps / middle)).sum()
        scale, word = (1, "") if unit != "second" else (DAY, " days") if mean >= DAY else (3600, " hours")
        named = [name for name, days in _NAMED_DAYS.items() if word and abs(mean / DAY / days - 1) < 0.35]
        lengths = [
            float(f"{length / scale:.{digits}g}") for length in (mean, gaps.min()) for digits in (1, 2, 3, 4)
        ]
        excess = {}
        for step in dict.fromkeys([*named, *(f"{length:g}{word}" for length in lengths)]):
            with suppress(InputError):
                if (grid := _imposed(times, unit, step)) and (np.diff(grid.index) > 0).all():
                    excess[step] = np.abs(np.diff(grid.index) - np.maximum(1, np.rint(gaps / mean))).sum()
    best = min(excess, key=excess.__getitem__, default=None)
    return [Remedy("to move each time to the nearest step", step=best)] if best else []


def _on_grid(kind: str, times: np.ndarray) -> Steps:
    """The coarsest grid that holds these whole numbers."""
    step = float(np.gcd.reduce(np.diff(times).astype(np.int64)))
    return Steps(kind, times[0], step, (times - times[0]) / step)


def _regular(steps: Steps) -> Steps | None:
    """Any whole numbers lie on some grid. It is believed if a fair share of them are neighbours on it."""
    return steps if np.mean(np.diff(steps.index) == 1) >= 0.25 else None


def _in_months(months: np.ndarray) -> Steps:
    steps = _on_grid("month", months)
    return _on_grid("year", months // 12 + 1970) if steps.step % 12 == 0 else steps


def _in_numbers(times: np.ndarray, kind: str) -> Steps | None:
    if (times % 1 == 0).all() and np.abs(times).max() < 2**53:
        # A year is a natural step, however few of them were surveyed.
        return _on_grid(kind, times) if kind == "year" else _regular(_on_grid(kind, times))
    gaps = np.diff(times)
    step = float(np.mean(gaps[gaps < 1.5 * gaps.min()]))
    if kind == "year" and abs(step * 12 - 1) < 0.05:
        step = 1 / 12
    index = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    if not index[-1] < 1e12 or not np.ptp(times) < 1e100:
        return None
    step, start = np.polyfit(index, times - times[0], 1)
    # Allow for rounding (months as 1990.08, 1990.17) and for months of unequal length, and no more.
    last_place = next((10.0**-n for n in range(9) if (np.round(times, n) == times).all()), 0.0)
    tolerance = np.clip(0.6 * last_place, 0.06 * step if kind == "year" else 1e-6 * step, 0.13 * step)
    if np.abs(times[0] + start + step * index - times).max() > tolerance:
        return None
    if kind == "year" and abs(step * 12 - 1) < 0.02 and times[0] >= YEARS.start:
        # A decimal year may mark the start or the middle of its month.
        return _regular(Steps("month", np.floor((times[0] - 1970) * 12 + 0.25), 1, index))
    return _regular(Steps(kind, times[0], float(f"{(times[-1] - times[0]) / index[-1]:.12g}"), index))


def months_of(seconds: np.ndarray) -> np.ndarray:
    return seconds.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def _in_dates(seconds: np.ndarray) -> Steps | None:
    days = seconds // DAY
    within_days = _regular(_on_grid("datetime", seconds))
    if (np.diff(days) == 0).any() or (within_days and within_days.step % DAY):
        return within_days
    months = months_of(seconds)
    day_of_month = days - months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    if np.ptp(day_of_month) == 0 or (months_of(seconds + DAY) != months).all():
        return _in_months(months)
    in_days = _regular(_on_grid("date", days))
    if in_days and in_days.step < 300:  # A few annual surveys can lie on a grid of days by chance.
        return in_days
    # One survey a year at about the same season, which may straddle the new year.
    phase = days / 365.2425
    years = np.rint(phase - phase[0])
    drift = phase - phase[0] - years
    if np.ptp(drift) < 0.3 and (np.diff(years) > 0).all():
        first = 1970 + np.floor(phase[0] + np.median(drift) + 0.005)
        return replace(_on_grid("year", first + years), rounded=True)
    if np.ptp(day_of_month) <= 15 and (np.diff(months) > 0).all():
        return _regular(replace(_in_months(months), rounded=True))
    return in_days


def _imposed(times: np.ndarray, unit: str, step: str) -> Steps | None:
    """None if the step is in another kind of unit than the times."""
    asked, length = parse_step(step)
    kind = unit
    if unit == "year" and asked == "month":
        length /= 12
    elif unit in ("month", "second") and asked == "month":
        kind, times = "month", months_of(times) if unit == "second" else times
        if length % 12 == 0:
            kind, times, length = "year", times // 12 + 1970, length / 12
        elif 12 % length == 0:
            times = times - times % length  # Calendar quarters and half-years.
    elif unit == "second" and asked == "second":
        kind = "datetime"
        if length % DAY == 0 or length > 7 * DAY:
            kind, times, length = "date", times // DAY, length / DAY
    elif asked or unit == "second":
        return None
    exact = (times - times[0]) / length
    index = np.floor(exact + 0.5)
    return Steps(kind, times[0], length, index, rounded=bool(np.abs(exact - index).max() > 1e-6))
