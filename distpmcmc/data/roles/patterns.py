"""What the values of a column show about its role, whatever it is called."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from distpmcmc.data.cells.times import YEARS


def finite(numbers: np.ndarray) -> np.ndarray:
    return numbers[np.isfinite(numbers)]


def are_whole(numbers: np.ndarray) -> bool:
    return bool((finite(numbers) % 1 == 0).all())


def typical(numbers: np.ndarray) -> float:
    """The median size, or 0 if there are no numbers."""
    return float(np.median(np.abs(finite(numbers)))) if len(finite(numbers)) else 0.0


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Over the places where both have a number; 0 if either does not vary."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 3 or not (np.ptp(first[both]) and np.ptp(second[both])):
        return 0.0
    return float(np.corrcoef(*(one[both] / np.abs(one[both]).max() for one in (first, second)))[0, 1])


def share_explained(numbers: np.ndarray, labels: Sequence[str]) -> float:
    """The share of the variance of the logs that lies between the labels' groups."""
    logs = np.log(numbers[numbers > 0])
    _, groups = np.unique(np.array(labels[: len(numbers)])[numbers > 0], return_inverse=True)
    return correlation(logs, (np.bincount(groups, logs) / np.bincount(groups))[groups]) ** 2


def count_rows(cells: Sequence[str]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(row) for row, cell in enumerate(cells, start=first)) for first in (0, 1))


def always_rise(numbers: np.ndarray) -> bool:
    return len(finite(numbers)) > 3 and bool((np.diff(finite(numbers)) > 0).all())


def are_years(numbers: np.ndarray) -> bool:
    numbers = finite(numbers)
    if not len(numbers) or np.mean((numbers >= YEARS.start) & (numbers < YEARS.stop)) < 0.9:
        return False
    gaps = np.diff(np.unique(numbers))
    rising = (np.diff(numbers) > 0).all()
    return len(gaps) > 1 and (are_even(numbers) or bool(np.median(gaps) <= (10 if rising else 1)))


def are_even(numbers: np.ndarray, step: float | None = None) -> bool:
    """Whether most of the numbers follow each other at one distance, as times do and counts do not."""
    numbers = finite(numbers)
    distinct = np.unique(numbers)
    if len(distinct) < 3:
        return False
    gap, count = Counter(np.round(np.diff(distinct), 6).tolist()).most_common(1)[0]
    in_order = np.mean(np.isclose(np.abs(np.diff(numbers)), gap)) >= 0.7
    shuffled = len(distinct) == len(numbers) and count >= 0.8 * (len(distinct) - 1)
    return bool(in_order or shuffled) and step in (None, gap)
