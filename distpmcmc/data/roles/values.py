"""Which columns hold abundances. A word in a name proposes a role, and the numbers must bear it out."""

from collections.abc import Sequence

import numpy as np

from distpmcmc.data.cells import names
from distpmcmc.data.cells.table import Column, Columns, Table, distinct, shown, typed
from distpmcmc.data.cells.times import SEASONS
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.roles.patterns import always_rise, are_whole, correlation, finite, typical

_NOT_VALUES = (*names.TIME_ROLES, "error", "other")
# Correlations of the changes from row to row. A bound follows its estimate; neighbouring sites do so less.
_FOLLOWS, _FOLLOWS_CLOSELY = 0.6, 0.9


def plain_numbers(free: Sequence[Column]) -> list[Column]:
    """The columns of numbers whose names say nothing against their being abundances."""
    return [c for c in free if c.kind == "number" and c.role not in _NOT_VALUES]


def choose_values(
    table: Table, free: Sequence[Column], layout: str | None, is_one_group: bool
) -> tuple[Columns, list[Doubt]]:
    """The columns of abundances, and any doubt about them. Rows that are one group may have several."""
    numbers, plain = [c for c in free if c.kind == "number"], plain_numbers(free)
    if layout == "columns" and numbers:
        return tuple(numbers), []
    several = is_one_group and layout != "long"
    plain = [c for c in plain if c.role != "key"] or plain
    found, unsure = _named(free, plain, several), []
    if not found:  # Sites may be called anything, so each column is judged by its numbers.
        plain = [c for c in plain if not names.side_of_bound(c.name)]
        judged = [c for c in numbers if c.role != "key" or c in plain]
        verdicts = {c: c in plain or _is_series(table, c, plain, judged) for c in judged}
        unsure = [c for c in judged if verdicts[c] is None]
        timeless = [c for c in judged if c.role not in names.TIME_ROLES]
        found = [c for c in judged if verdicts[c]] or timeless or (list(free) if len(free) == 1 else [])
    if not found or (len(found) > 1 and not several):
        varying = [c for c in found or numbers if distinct(c) > 1]
        raise Doubt(
            f"{shown(found)} could each hold the abundances."
            if found
            else f"no column of abundances was found among {shown(table.columns)}.",
            *(Remedy(value_column=c.typed) for c in varying[:6]),
        )
    unsure = unsure or [c for c in plain if _is_rival(c, found)] or _unlike(found, numbers)
    if not unsure or found == unsure == numbers:
        return tuple(found), []
    both = sorted({*found, *unsure})
    choices = [*([c for c in both if c not in side] for side in (unsure, found)), found, both][: 3 + several]
    remedies = [Remedy(value_column=text) for text in dict.fromkeys(map(typed, choices)) if text]
    cause = f"it is not clear which columns hold abundances. Fitted: {shown(found)}."
    return tuple(found), [Doubt(f"{cause} In doubt: {shown(unsure)}.", *remedies)]


def _named(free: Sequence[Column], plain: list[Column], several: bool) -> list[Column]:
    """The columns whose names say that they, and no others, hold abundances."""
    named = [c for c in free if c.role == "value" and c.kind != "empty"]
    found = [c for c in named if c in plain]
    found = found or [c for c in plain if c.role == "group" and not several]
    # "hare, lynx, lynx count" are three series; beside plain "count", other numbers are covariates.
    if several and found and not any(c.name.isalpha() for c in found):
        return []
    return found or (named if len(plain) < 2 else [])


def _is_series(table: Table, column: Column, plain: list[Column], judged: list[Column]) -> bool | None:
    """Whether a column with a word such as "lower", "se" or "rain" is a series. None if unsure."""
    name, role, numbers = column.name, column.role, column.numbers
    words, subject, side = names.words_of(name), names.subject_of(name), names.side_of_bound(name)
    may_be_place = bool(subject) or names.is_labelled(name) or (len(words) > 1 and words[-1] == "area")
    is_unlike = plain and all(are_whole(numbers) != are_whole(c.numbers) for c in plain)
    if not _may_be_abundance(numbers) or (len(words) > 1 and not may_be_place):
        return False  # Nothing but such words, as in "upper_ci" and "temp_min".
    if is_unlike and role and not (role == "error" and subject and names.is_proper(name)):
        return False
    if side and role in (None, "error"):  # A bare "min" may belong to a bare "max", as temperatures do.
        pair = [c for c in judged if plain and not subject and names.side_of_bound(c.name) == -side]
        follows = max((_following(column, other) for other in (*plain, *pair)), default=0)
        return None if _FOLLOWS < follows < _FOLLOWS_CLOSELY and name.istitle() else follows <= _FOLLOWS
    if role == "error":
        return _is_own_series(column, plain)
    if name.lower() in SEASONS:
        return sum(other.lower() in SEASONS for other in table.names) > 1
    # "Snow Depth" is a depth, and "Rain Forest" a forest.
    if not may_be_place or (names.role_of(words[-1]) and words[-1] != "area"):
        return False
    if names.is_proper(name) or (words[0] == "area" and names.is_labelled(name)):
        return None if words[-1] == "area" else True
    return None if _persist(numbers) else False


def _is_own_series(column: Column, plain: list[Column]) -> bool | None:
    """Not if the numbers under "se" follow a column, have decimals or are small. "SE" may be a site."""
    numbers, subject = column.numbers, names.subject_of(column.name)
    owners = [c for c in plain if subject <= set(names.words_of(c.name))]
    if any(_following(column, c) > _FOLLOWS or not are_whole(numbers) for c in owners):
        return False
    if not any(typical(numbers) < typical(c.numbers) / 2 for c in owners):
        return True
    may_be_site = _persist(numbers) or all(len(c.name) <= 3 for c in plain)
    return None if may_be_site and len(plain) > 1 and not subject else False


def _following(column: Column, other: Column) -> float:
    """How a bound or an error moves with the other column. 0 if it names another, or crosses its estimate."""
    name, numbers, estimates = column.name, column.numbers, other.numbers
    crosses = np.mean(names.side_of_bound(name) * (numbers - estimates) < 0) >= 0.1
    if crosses or not names.subject_of(name) <= set(names.words_of(other.name)):
        return 0.0
    return correlation(np.diff(numbers), np.diff(estimates))


def _is_rival(column: Column, found: list[Column]) -> bool:
    """Whether a column was passed over for one that may be the size of a sample, by name ("n") or numbers."""
    numbers, chosen = column.numbers, found[0].numbers
    if len(found) > 1 or column in found or column.role or names.is_by_product(column.name):
        return False
    if not _may_be_abundance(numbers) or (always_rise(numbers) and column < found[0]):
        return False
    is_larger = are_whole(chosen) and 3 * typical(chosen) < min(typical(numbers), 91)
    if not names.is_vague(found[0].name):
        return is_larger and set(finite(chosen)) <= set(range(1, 11)) and _persist(numbers)
    is_comparable = are_whole(numbers) and 3 * typical(numbers) > typical(chosen)
    return is_larger or is_comparable or (typical(chosen) <= 100 and _persist(numbers))


def _unlike(found: list[Column], numbers: list[Column]) -> list[Column]:
    """Chosen columns that measure something else than their neighbours, as a catch does beside an index."""
    if all(names.is_proper(c.name) for c in found) and len(found) > 2:
        return []  # A list of places.
    by_products = {c for c in numbers if names.is_by_product(c.name)}
    by_products |= {c for c in found if len(found) > 1 and names.is_vague(c.name)}
    odd = [c for c in found if c in by_products]
    if odd and any(c not in by_products and c.role != "error" for c in numbers):
        return odd
    sides = [[c for c in found if are_whole(c.numbers) == whole] for whole in (True, False)]
    small, large = sorted(sorted(typical(c.numbers) for c in side) for side in sides)
    return min(sides, key=len) if small and large[0] > 5 * small[-1] else []


def _persist(numbers: np.ndarray) -> bool:
    """Counts of a population carry over from one step to the next, and the weather hardly does."""
    return are_whole(numbers) and correlation(numbers[1:], numbers[:-1]) > max(0.5, 2 / len(numbers) ** 0.5)


def _may_be_abundance(numbers: np.ndarray) -> bool:
    return len(np.unique(finite(numbers))) > 2 and not (numbers < 0).any()
