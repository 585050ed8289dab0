"""The choices that shape a chain."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplerOptions:
    """None leaves a choice to the sampler: the paper's own number, or one tuned in warm-up."""

    sampler: str = "auto"
    filter: str = "auto"
    particles: int | None = None
    thin: int | None = None
    anneal: int | None = None
    burn_in: int | None = None
    fixed_scale: float | None = None
    path_thin: int = 5
    warmup_draws: int = 300
