"""How large the look ahead's grids may be, and the buffers that hold them."""

import math
from typing import NamedTuple

import numpy as np

from distpmcmc.kernels.core.simd import LANES, aligned_zeros, padded
from distpmcmc.kernels.core.streams import STREAM_WORDS
from distpmcmc.kernels.scalar.drift import Drift, assemble
from distpmcmc.kernels.scalar.initial import most_points
from distpmcmc.kernels.scalar.nodes import KNOT_TABLES
from distpmcmc.kernels.scalar.transitions import NUMBERS
from distpmcmc.models import StateSpaceModel

# The steps' noise adds up, so the next two go from their first values to their second between these lengths.
_LENGTHS = (60, 150)
# These three hold for 16 particles. Closer nodes cost time in proportion; wider ones raise the noise steeply.
_SPACING = (2.25, 2.0)  # at most, in standard deviations of the narrowest feature that there could be
_MOST_NODES = (160, 400)  # more suit a cycle with little process noise, and slow hopeless proposals
_TAIL_PARTICLES = 32
# A longer grid costs more nodes. A shorter one leaves to the sparse end nodes a peak that explains a crash.
_REACH = 4.2  # standard deviations of the observation that a grid covers

# Rows of a run's buffers, which have a column for each node.
LOG_WEIGHTS, X0S, SPARE_X0S = _REALS = range(3)
# First the sources, as `transitions` takes them, and then those near the nodes in hand.
NEAR, TAIL_MEANS, STATES, FACTORS, _SINGLES = 3, 6, 7, 8, range(9)
OFFSPRING_ENDS, ANCESTORS = _INDICES = range(2)
# Rows of the tallies, which have a column for each run. The last three describe its scaled prediction.
LOGLIK, PEAK, X0S_DIFFER, LOWEST, HIGHEST, BEST = _TALLIES = range(6)


class Grids(NamedTuple):
    resolution: float  # relative to what 16 particles give
    density: float  # nodes to a standard deviation
    reach: float
    most_nodes: int
    most_x0_points: int
    tail_particles: int
    width: int  # the most states at one step
    drift: Drift  # as the runs' memories are laid out
    # Over runs. A run's states are at the start of its memory.
    memories: np.ndarray
    streams: np.ndarray
    counts: np.ndarray  # of its states; none once it has failed
    reals: np.ndarray
    singles: np.ndarray  # float32
    # For all of them.
    tallies: np.ndarray
    knots: np.ndarray
    indices: np.ndarray  # int32
    terms: np.ndarray  # float32 (source, lane)
    work: np.ndarray  # (1,): the vectors of terms so far, for the cost model


def grids_for(model: StateSpaceModel, particles: int, work: np.ndarray) -> Grids:
    """Nodes grow with the square root of the particles, which keeps the cost linear in them."""
    resolution = math.sqrt(max(particles / LANES, 1))
    spacing, most = (float(np.interp(model.steps, _LENGTHS, values)) for values in (_SPACING, _MOST_NODES))
    nodes, tail = (padded(int(usual * resolution)) for usual in (most, _TAIL_PARTICLES))
    x0_points = padded(most_points(particles))
    width = max(nodes + tail, x0_points)
    drift, row = assemble(model.growth.drift.nodes, model.parameters, width), width + LANES
    memories, singles = (
        _zeros(np.float64, LANES, len(drift.memory)),
        _zeros(np.float32, LANES, len(_SINGLES), row),
    )
    memories[:], singles[:, NUMBERS] = drift.memory, np.arange(row)
    return Grids(
        resolution=resolution,
        density=resolution / spacing,
        reach=_REACH * resolution**0.25,
        most_nodes=nodes,
        most_x0_points=x0_points,
        tail_particles=tail,
        width=width,
        drift=drift,
        memories=memories,
        streams=_zeros(np.int32, LANES, STREAM_WORDS),
        counts=_zeros(np.int64, LANES),
        reals=_zeros(np.float64, LANES, len(_REALS), row),
        singles=singles,
        tallies=_zeros(np.float64, len(_TALLIES), LANES),
        knots=_zeros(np.float32, KNOT_TABLES, LANES, LANES),
        indices=_zeros(np.int32, len(_INDICES), row),
        terms=_zeros(np.float32, row * LANES),
        work=work,
    )


def _zeros(kind: type, *shape: int) -> np.ndarray:
    return aligned_zeros(math.prod(shape), kind).reshape(shape)
