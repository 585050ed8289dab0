"""Everything that a chain needs in order to go on, and its form as a checkpoint."""

import json
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from distpmcmc.inference.options import SamplerOptions


@dataclass
class ChainState:
    """The random numbers of an iteration follow from the key and its number, so no generator is kept."""

    options: SamplerOptions
    key: int
    filter: str
    particles: int
    thin: int
    stage: str = "annealing"
    iterations: int = 0
    draws: int = 0
    boundary: int = 0  # the iteration at which the present stretch of warm-up ends
    windows: int = 0  # of burn-in, finished
    warmup_fraction: float = 0.0
    loglik_sd: float | None = None
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # all float64
    companion: "ChainState | None" = None  # supplies the evidence draws of the paper's sampler

    @property
    def tuning(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("filter", "particles", "thin", "loglik_sd")}

    def copy(self) -> "ChainState":
        arrays = {name: array.copy() for name, array in self.arrays.items()}
        return replace(self, arrays=arrays, companion=self.companion and self.companion.copy())

    def to_bytes(self) -> bytes:
        """A line of JSON, the arrays that it lists as little-endian float64, and then the companion."""
        header = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "companion"}
        header["options"] = asdict(self.options)
        header["arrays"] = {name: array.shape for name, array in self.arrays.items()}
        blocks = [array.astype("<f8").tobytes() for array in self.arrays.values()]
        return b"".join(
            [
                json.dumps(header).encode(),
                b"\n",
                *blocks,
                self.companion.to_bytes() if self.companion else b"",
            ]
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "ChainState":
        line, _, rest = bytes(data).partition(b"\n")
        header, offset = json.loads(line), 0
        for name, shape in header["arrays"].items():
            array = np.frombuffer(rest, "<f8", int(np.prod(shape)), offset)
            header["arrays"][name] = array.reshape(shape).astype(float)
            offset += array.nbytes
        header["options"] = SamplerOptions(**header["options"])
        return cls(**header, companion=cls.from_bytes(rest[offset:]) if offset < len(rest) else None)
