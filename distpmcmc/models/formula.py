"""A drift as data: a list of elementary operations that can be stored, evaluated and differentiated."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distpmcmc.errors import InputError

# ("x",), ("parameter", name), ("constant", value), or an operation and the positions of earlier nodes.
Node = tuple[Any, ...]

MAX_NODES = 1000

OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "add": (2, np.add),
    "subtract": (2, np.subtract),
    "multiply": (2, np.multiply),
    "divide": (2, np.divide),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "less": (2, lambda a, b: np.less(a, b).astype(float)),
    "where": (3, lambda condition, a, b: np.where(condition != 0, a, b)),
}

# The derivative of each operation from its value, its operands and their derivatives.
_CHAIN_RULES: dict[str, Callable[[Any, list[Any], list[Any]], Any]] = {
    "add": lambda value, a, da: da[0] + da[1],
    "subtract": lambda value, a, da: da[0] - da[1],
    "multiply": lambda value, a, da: da[0] * a[1] + a[0] * da[1],
    "divide": lambda value, a, da: (da[0] - value * da[1]) / a[1],
    "exp": lambda value, a, da: value * da[0],
    "log": lambda value, a, da: da[0] / a[0],
    "sqrt": lambda value, a, da: da[0] / (2 * value),
    "less": lambda value, a, da: 0.0,
    "where": lambda value, a, da: np.where(a[0] != 0, da[1], da[2]),
}


@dataclass(frozen=True)
class Formula:
    """A function of log abundance x and named parameters. Its value is that of the last node."""

    nodes: tuple[Node, ...]

    @classmethod
    def validated(cls, nodes: Any, parameters: Collection[str]) -> "Formula":
        """Compiled code follows these positions unchecked, so a stored formula is never trusted."""
        if not isinstance(nodes, list | tuple) or not 0 < len(nodes) <= MAX_NODES:
            raise InputError(f"a drift must have between 1 and {MAX_NODES} operations")
        for position, node in enumerate(nodes):
            if not _is_well_formed(node, position, parameters):
                raise InputError(f"the drift holds an operation that is not understood: {node!r}")
        return cls(tuple(tuple(node) for node in nodes))

    def __call__(self, x: ArrayLike, params: Mapping[str, ArrayLike]) -> np.ndarray:
        return _broadcast(self._node_values(x, params)[-1], x)

    def derivative(self, x: ArrayLike, params: Mapping[str, ArrayLike]) -> np.ndarray:
        """The exact derivative with respect to x."""
        values = self._node_values(x, params)
        slopes: list[Any] = []
        with np.errstate(all="ignore"):
            for (kind, *operands), value, degree in zip(self.nodes, values, self._degrees({}), strict=True):
                if degree == 0 or kind == "x":
                    slopes.append(float(degree))
                else:
                    rule = _CHAIN_RULES[kind]
                    slopes.append(rule(value, [values[i] for i in operands], [slopes[i] for i in operands]))
        return _broadcast(slopes[-1], _broadcast(values[-1], x))

    def is_affine_in(self, parameters: Collection[str]) -> bool:
        """Whether the formula is jointly affine in these parameters."""
        return self._degrees(parameters, in_x=False)[-1] <= 1

    @property
    def is_affine_in_x(self) -> bool:
        return self._degrees({})[-1] <= 1

    def _degrees(self, parameters: Collection[str], in_x: bool = True) -> list[int]:
        """Per node: 0 if constant in the chosen variables, 1 if affine, 2 otherwise."""
        degrees: list[int] = []
        for kind, *operands in self.nodes:
            if kind not in OPERATIONS:
                degree = int(in_x if kind == "x" else kind == "parameter" and operands[0] in parameters)
            else:
                inner = [degrees[i] for i in operands]
                if kind in ("add", "subtract"):
                    degree = max(inner)
                elif kind == "multiply":
                    degree = min(sum(inner), 2)
                elif kind == "divide" and inner[1] == 0:
                    degree = inner[0]
                elif kind == "where" and inner[0] == 0:
                    degree = max(inner)
                else:
                    degree = 2 if any(inner) else 0
            degrees.append(degree)
        return degrees

    def _node_values(self, x: ArrayLike, params: Mapping[str, ArrayLike]) -> list[Any]:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, *operands in self.nodes:
                if kind == "x":
                    values.append(np.asarray(x, dtype=float))
                elif kind == "parameter":
                    values.append(np.asarray(params[operands[0]], dtype=float))
                elif kind == "constant":
                    values.append(np.float64(operands[0]))
                else:
                    values.append(OPERATIONS[kind][1](*(values[i] for i in operands)))
        return values


def _broadcast(value: Any, like: ArrayLike) -> np.ndarray:
    return np.asarray(value + np.zeros(np.shape(like)))


def _is_well_formed(node: Any, position: int, parameters: Collection[str]) -> bool:
    match node:
        case ["x"]:
            return True
        case ["parameter", str(name)]:
            return name in parameters
        case ["constant", int(value) | float(value)]:
            return bool(np.isfinite(value))
        case [str(kind), *operands] if kind in OPERATIONS:
            earlier = all(type(i) is int and 0 <= i < position for i in operands)
            return earlier and len(operands) == OPERATIONS[kind][0]
    return False
