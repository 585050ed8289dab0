"""What each term adds to the growth rate, in the units that a reader knows."""

from dataclasses import dataclass

import numpy as np

from distpmcmc.models.state_space import PREVIOUS_STATE, STATE
from distpmcmc.models.terms import DELAY, Regressor, Term
from distpmcmc.report.views import FitView, SeriesView


@dataclass(frozen=True, eq=False)
class Effect:
    """One term in one fit."""

    fit: FitView
    term: Term

    @property
    def regressors(self) -> list[Regressor]:
        return [each for each in self.fit.growth.effects if each.term == self.term]

    @property
    def coefficients(self) -> np.ndarray:
        """Over (coefficient, draw)."""
        names = [DELAY] if self.term.kind == DELAY else [each.parameter for each in self.regressors]
        return np.array([self.fit.draws[name] for name in names])

    @property
    def levels(self) -> list[str]:
        """The values of a text column, starting with the one that has no coefficient. Else empty."""
        column, model = str(self.term.column), self.fit.growth
        if self.term.column is None or column not in self.fit.series.levels:
            return []
        first = int(model.covariates.at(column, np.arange(1, model.steps + 1)).min())
        return [self.fit.series.levels[column][first], *(str(each.level) for each in self.regressors)]

    def inputs(self) -> np.ndarray:
        """What the coefficients multiply in each step from t to t + 1, over (t = 1..T - 1, coefficient)."""
        model = self.fit.growth
        if self.term.kind == DELAY:
            return np.append(np.nan, _log_counts(self.fit)[:-2])[:, None] - self.usual_log_abundance
        row = model.row(np.arange(1, model.steps))
        return np.transpose([row[each.parameter] for each in self.regressors])

    @property
    def usual_log_abundance(self) -> float:
        return float(np.nanmean(_log_counts(self.fit)))

    def partial_residuals(self) -> np.ndarray:
        """Each observed change in log abundance, less what the rest of the model expects of it."""
        model, x = self.fit.growth, _log_counts(self.fit)[:, None]
        some = slice(None, None, max(1, self.coefficients.shape[1] // 200))
        params = {name: draws[some] for name, draws in self.fit.draws.items()}
        states = {STATE: x[:-1], PREVIOUS_STATE: np.vstack([np.nan, x[:-2]])}
        expected = model.expected(states, params, model.row(np.arange(1, model.steps)[:, None]))
        # The term is taken out draw by draw, so that none of its Monte Carlo error is left.
        return x[1:, 0] - np.median(expected - self.inputs() @ self.coefficients[:, some], axis=1)

    def cycle_lengths(self) -> np.ndarray:
        """Under a delay, each draw's period of oscillation about K in steps, or NaN if it has none."""
        slope = self.fit.growth.slope(np.log(self.fit.equilibria[0]), self.fit.draws)
        with np.errstate(all="ignore"):  # The roots of z² = slope z + delay must be complex.
            return 2 * np.pi / np.arccos(slope / (2 * np.sqrt(-self.fit.draws[DELAY])))


def _log_counts(fit: FitView) -> np.ndarray:
    return np.log(np.where(fit.series.values > 0, fit.series.values, np.nan))


def effects_of(fit: FitView) -> list[Effect]:
    return [Effect(fit, term) for term in fit.model.terms]


def leading_effects(view: SeriesView) -> list[Effect]:
    """Each term, under the most probable model that has it."""
    found: dict[Term, Effect] = {}
    for fit in view.ranked:
        if not found.keys() >= set(fit.model.terms) and fit.has_draws:
            found |= {each.term: each for each in effects_of(fit) if each.term not in found}
    return list(found.values())
