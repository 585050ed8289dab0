"""What a chain hands to the store."""

from typing import NamedTuple

import numpy as np

STATS = ("loglik", "lp", "acceptance_rate", "rejection_streak", "log_weight")
WARMUP_STATS = ("iteration", "stage", "loglik")


class Chunk(NamedTuple):
    """The draws of one `advance`, numbered from `first_draw`."""

    first_draw: int
    posterior: np.ndarray  # (draw, parameter)
    stats: np.ndarray  # (draw, STATS)
    paths: np.ndarray  # (draw that is a multiple of path_thin, t = 0..T)
    warmup: np.ndarray | None  # (warm-up draw, parameter), only in the chunk in which warm-up ends
    warmup_stats: np.ndarray | None  # (warm-up draw, WARMUP_STATS)
