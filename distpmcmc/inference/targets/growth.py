"""What growth models have in common, whichever filter they run on."""

import itertools
import math
from collections.abc import Collection
from copy import copy
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from distpmcmc.inference.targets.coordinates import unbounded
from distpmcmc.inference.targets.first_guess import MOST_COMPONENTS, Guess
from distpmcmc.inference.targets.model import ModelTarget
from distpmcmc.inference.targets.whitening import linear_coefficients, log_levels, regression_for, unwhiten
from distpmcmc.models import StateSpaceModel
from distpmcmc.models.parameters import OBSERVATION_NOISE, Role

# The first guess has a component for each pair of these two. The first gives process and observation variance
# as shares of the variance of the observed growth; None leaves one to its prior.
_SPLITS = ((1.0, None), (None, 0.5), (0.4, 0.3), (None, None))
_WHITENED_SDS = (1.2, 3.0)  # the wider one is for series that the regression describes badly
_WIDEST = (((None, 0.5), 7.0), ((0.4, 0.3), 7.0))
_SPLIT_SD = 0.6  # of a log variance: about the posterior's on a short series
# A cycle seen through noise rises in most steps and then crashes, so its first coefficient is far above the
# regression's. Two more components have these rises, in sds of the noise, and these splits.
_CYCLES = ((0.8, (0.03, 0.5)), (1.6, (0.15, 0.5)))
_RISE_SPREAD, _CYCLE_SPLIT_SD = 0.4, 1.0
_LEAST_RISE, _LEAST_RISE_Z = 0.5, 3.0  # from which a point counts as such a cycle
_LEAST_NONZERO_SHARE = 0.2
_GUESS_DRAWS = 300  # that carry the first guess over to other coordinates
# The log ratio of the two variances beyond which the noise counts as being of one kind. Less would merge such
# a mode with the middle, and more would miss it.
_LOPSIDED = 2.0
_FAR_ABOVE = 1.5  # the same for x0, in sds of its prior


class GrowthTarget(ModelTarget):
    """The linear coefficients come first among the coordinates: whitened, or as asinh(value / scale)."""

    model: StateSpaceModel

    def __init__(self, model: StateSpaceModel, integrated: Collection[str] = ()) -> None:
        linear = linear_coefficients(model)
        rest = [name for name in model.free if name not in linear and name not in integrated]
        super().__init__(model, linear + rest)
        self.path_shape = (model.steps + 1,)
        self.regression = regression_for(model, linear)
        self._scales = np.empty(0)
        self._twin: Any = None  # the latest. A reference to itself would keep a target's buffers alive
        self._process, self._noise, self._start = (
            [self.free.index(name) for name in model.packer.named(*roles) if name in self.free]
            for roles in ([Role.PROCESS_VARIANCE], OBSERVATION_NOISE, [Role.INITIAL_STATE])
        )
        # The coordinates of the drift's unbounded parameters besides those in which it is linear.
        self.free_exponents = [
            self.free.index(name)
            for name in model.packer.named(Role.DRIFT)
            if name in rest and model.priors[name].support == (-math.inf, math.inf)
        ]

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        thetas, log_jacobians = super().transform(z)
        if len(self._scales):
            with np.errstate(over="ignore"):
                values = self._scales * np.sinh(z[:, : len(self._scales)])
            thetas[:, self.regression.coefficients] = values
            for column, scale in zip(values.T, self._scales, strict=True):
                log_jacobians += np.log(np.hypot(column, scale))
        elif not self.coordinates.natural:
            unwhiten(self.regression, z, thetas, log_jacobians)
        return thetas, log_jacobians

    def with_scales(self, scales: np.ndarray) -> Self:
        if not len(scales) or scales.tobytes() == self._scales.tobytes():
            return self
        if self._twin is None or scales.tobytes() != self._twin._scales.tobytes():
            twin = self._twin = copy(self)
            twin._twin = None
            twin._scales, twin._cycle_signs = scales, ()
            draws = self.guess.sample(np.random.default_rng(0), _GUESS_DRAWS)
            thetas, log_jacobians = self.transform(draws)
            draws = twin.signed_logs(draws, thetas)[np.isfinite(log_jacobians)]
            twin.guess = Guess(draws.mean(axis=0)[None], draws.std(axis=0)[None])
        return cast(Self, self._twin)

    def signed_logs(self, whitened: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        """This twin's coordinates of points that have those whitened coordinates and parameters."""
        coefficients = thetas[:, self.regression.coefficients]
        return np.hstack([np.arcsinh(coefficients / self._scales), whitened[:, len(self._scales) :]])

    def first_guess(self) -> Guess:
        variance, prior = self._growth_variance(), super().first_guess()
        whitened = len(self.regression.coefficients)

        def component(split: tuple[float | None, float | None], sd: float, split_sd: float) -> np.ndarray:
            centre, sds = both = np.concatenate([prior.centres, prior.sds])
            centre[:whitened], sds[:whitened] = 0.0, sd
            for share, coordinates in zip(split, (self._process, self._noise), strict=True):
                for j in coordinates:
                    low, high = self.priors[self.free[j]].support
                    if share and low < share * variance < high:
                        centre[j], sds[j] = unbounded(np.array(share * variance), low, high), split_sd
            return both

        cycles = [(sign * rise, split) for sign in self._cycle_signs for rise, split in _CYCLES]
        # With cycles of both signs there is no room for the widest.
        plain = [*itertools.product(_SPLITS, _WHITENED_SDS), *_WIDEST][: MOST_COMPONENTS - len(cycles)]
        components = [component(split, sd, _SPLIT_SD) for split, sd in plain]
        for rise, split in cycles:
            components.append(component(split, _WHITENED_SDS[0], _CYCLE_SPLIT_SD))
            components[-1][:, 0] = math.sqrt(self.steps) * np.array([rise, _RISE_SPREAD * abs(rise)])
        return Guess(*np.stack(components, axis=1))

    @property
    def cycle_components(self) -> np.ndarray:
        """The positions of the first guess's components on cycles."""
        return -1 - np.arange(len(_CYCLES) * len(self._cycle_signs))

    @property
    def walk_components(self) -> np.ndarray:
        """And of its two narrow ones with much process noise."""
        return np.array([len(_WHITENED_SDS) * i for i, (process, _) in enumerate(_SPLITS) if process])

    @property
    def quiet_components(self) -> np.ndarray:
        """And, twice, of its narrow one with much observation error."""
        return np.full(2, len(_WHITENED_SDS) * _SPLITS.index((None, 0.5)))

    @cached_property
    def _cycle_signs(self) -> tuple[int, ...]:
        """The ways in which a cycle can move the first coordinate, if that is the drift's first coefficient.

        An exponent of either sign also allows the mirror image: a fall in most steps, and then a rebound.
        """
        if not self.regression.own or self.model.growth.drift.is_affine_in_x:
            return ()
        return (1, -1) if self.free_exponents else (1,)

    def regions(self, z: np.ndarray) -> list[np.ndarray]:
        """Noise that is nearly all in the process, or in the observations; a cycle; and a crash from x0.

        A drift with a hump reaches the first count from far above as well as from nearby.
        """
        masks, known = [], self.regression.known_noise
        if self._process and (self._noise or known):
            noise = z[:, self._noise].mean(axis=1) if self._noise else math.log(known)
            ratio = z[:, self._process].mean(axis=1) - noise
            masks += [ratio > _LOPSIDED, ratio < -_LOPSIDED]
            least = max(_LEAST_RISE * math.sqrt(self.steps), _LEAST_RISE_Z)
            masks += [(ratio < 0) & (sign * z[:, 0] > least) for sign in self._cycle_signs]
        for j in self._start if self._start and not self.model.growth.drift.is_affine_in_x else ():
            masks.append(z[:, j] > self.guess.mean[j] + _FAR_ABOVE * math.sqrt(self.guess.variances[j]))
        return masks

    def _growth_variance(self) -> float:
        seen = ~np.isnan(self.model.values)
        if seen.sum() <= 2:
            return 0.0
        nonzero = max(
            np.mean(self.model.values[seen] > 0), _LEAST_NONZERO_SHARE
        )  # zeros hide how far it fell
        return float(np.var(np.diff(log_levels(self.model)[seen])) / nonzero)
