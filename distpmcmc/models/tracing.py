"""Turn a Python drift function into a Formula by calling it with symbols in place of numbers."""

import math
import numbers
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from distpmcmc.models.formula import OPERATIONS, Formula, Node

_MAX_BRANCH_DEPTH = 8


class _Tape:
    """Records each distinct operation once, and steers the function's `if` statements."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.decisions: dict[int, bool] = {}

    def record(self, *node: Any) -> "Symbol":
        if node not in self.nodes:
            self.nodes.append(node)
        return Symbol(self, self.nodes.index(node))

    def symbol(self, value: Any) -> "Symbol":
        if isinstance(value, Symbol):
            return value
        if isinstance(value, np.ndarray) and value.ndim == 0:
            return self.symbol(value.item())
        if isinstance(value, numbers.Real | np.bool_) and math.isfinite(value):
            return self.record("constant", float(value))
        raise TypeError(f"the drift must work with, and return, single finite numbers, not {value!r}")

    def apply(self, operation: str, *operands: Any) -> "Symbol":
        return self.record(operation, *(self.symbol(operand).position for operand in operands))


class _Undecided(BaseException):
    """The function met an `if`. Not an Exception, so that the function cannot swallow it."""

    def __init__(self, condition: "Symbol") -> None:
        self.condition = condition


def _operation(name: str) -> Callable[..., Any]:
    def apply(*operands: Any) -> "Symbol":
        tape = next(operand.tape for operand in operands if isinstance(operand, Symbol))
        return tape.apply(name, *operands)

    return apply


_add, _subtract, _multiply, _divide, _exp, _sqrt, _less, _where = map(
    _operation, ["add", "subtract", "multiply", "divide", "exp", "sqrt", "less", "where"]
)


def _log(a: Any) -> Any:
    kind, *operands = a.tape.nodes[a.position]
    return Symbol(a.tape, operands[0]) if kind == "exp" else a.tape.apply("log", a)


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, Symbol) and float(exponent).is_integer() and abs(exponent) <= 16:
        # Products also serve negative bases, which exp and log cannot.
        product = math.prod([base] * (abs(int(exponent)) - 1), start=base) if exponent else 1.0
        return product if exponent >= 0 else 1.0 / product
    return _exp(exponent * (_log(base) if isinstance(base, Symbol) else math.log(base)))


def _maximum(a: Any, b: Any) -> Any:
    return _where(_less(a, b), b, a)


def _minimum(a: Any, b: Any) -> Any:
    return _where(_less(a, b), a, b)


def _equal(a: Any, b: Any) -> Any:
    return 1 - _less(a, b) - _less(b, a)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
    "where": _where,
    "maximum": _maximum,
    "minimum": _minimum,
    "less": _less,
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: 1 - _less(b, a),
    "greater_equal": lambda a, b: 1 - _less(a, b),
    "equal": _equal,
    "not_equal": lambda a, b: 1 - _equal(a, b),
    "negative": lambda a: -1.0 * a,
    "absolute": lambda a: _maximum(a, -a),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "log1p": lambda a: _log(1.0 + a),
    "expm1": lambda a: _exp(a) - 1.0,
    "log10": lambda a: _log(a) / math.log(10),
    "log2": lambda a: _log(a) / math.log(2),
    "tanh": lambda a: 1.0 - 2.0 / (_exp(2.0 * a) + 1.0),
    "expit": lambda a: 1.0 / (1.0 + _exp(-a)),
    "logaddexp": lambda a, b: _maximum(a, b) + _log(1.0 + _exp(-abs(a - b))),
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
}


def _dispatch(name: str, operands: Sequence[Any]) -> Any:
    if name not in _FUNCTIONS:
        raise TypeError(
            f"a drift cannot use {name}; it can use arithmetic, comparisons, if, exp, log, log1p, "
            "expm1, sqrt, tanh, abs, minimum, maximum, clip and where"
        )
    return _FUNCTIONS[name](*operands)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    return lambda *operands: _dispatch(name, operands[::-1] if reflected else operands)


class Symbol:
    """Stands for a number, and writes what is done with it on a tape."""

    def __init__(self, tape: _Tape, position: int) -> None:
        self.tape = tape
        self.position = position

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__, __or__ = _operator("minimum"), _operator("maximum")
    __neg__, __abs__ = _operator("negative"), _operator("absolute")

    def __pos__(self) -> "Symbol":
        return self

    def __repr__(self) -> str:
        return "<number>"

    def __bool__(self) -> bool:
        if self.position not in self.tape.decisions:
            raise _Undecided(self)
        return self.tape.decisions[self.position]

    def __float__(self) -> float:
        raise TypeError("x and the parameters cannot be converted to float here; use numpy's functions")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        # Plain floats, or numpy's own scalars would send the operation straight back here.
        return _dispatch(ufunc.__name__, [a.item() if isinstance(a, np.generic) else a for a in operands])

    def __array_function__(self, function: Any, kinds: Any, operands: Any, options: Any) -> Any:
        return _dispatch(function.__name__, operands)


def _any_base_log(value: Any, base: Any = None) -> Any:
    return np.log(value) if base is None else np.log(value) / np.log(base)


_MATH_AS_NUMPY: dict[str, Any] = {
    **{name: getattr(np, name) for name in ["exp", "expm1", "log1p", "log10", "log2", "sqrt", "tanh"]},
    "log": _any_base_log,
    "pow": np.power,
    "fabs": np.absolute,
}


def _with_numpy_for_math(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function, and of its module's helpers, in which `math` accepts symbols."""
    if not isinstance(function, types.FunctionType):
        return function
    scope: dict[str, Any] = {}

    def convert(value: Any) -> Any:
        if value is math:
            return types.SimpleNamespace(**{**vars(math), **_MATH_AS_NUMPY})
        if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math":
            return _MATH_AS_NUMPY.get(value.__name__, value)
        if isinstance(value, types.FunctionType) and value.__globals__ is function.__globals__:
            copy = types.FunctionType(value.__code__, scope, None, value.__defaults__, value.__closure__)
            copy.__kwdefaults__ = value.__kwdefaults__
            return copy
        return value

    scope.update({name: convert(value) for name, value in list(function.__globals__.items())})
    return convert(function)


def trace(drift: Callable[..., Any], parameters: Sequence[str]) -> Formula:
    """The formula that `drift(x, **parameters)` computes. Both sides of every `if` are followed."""
    tape = _Tape()
    function = _with_numpy_for_math(drift)
    x = tape.record("x")
    symbols = {name: tape.record("parameter", name) for name in parameters}

    def follow(decisions: dict[int, bool]) -> Symbol:
        tape.decisions = decisions
        try:
            return tape.symbol(function(x, **symbols))
        except _Undecided as fork:
            condition = fork.condition
        if len(decisions) == _MAX_BRANCH_DEPTH:
            raise TypeError(f"a drift can make at most {_MAX_BRANCH_DEPTH} decisions in a row")
        sides = [follow({**decisions, condition.position: taken}) for taken in (True, False)]
        return tape.apply("where", condition, *sides)

    return Formula.validated(_needed_for(follow({}).position, tape.nodes), parameters)


def _needed_for(result: int, nodes: list[Node]) -> list[Node]:
    needed = {result}
    for position in range(result, -1, -1):
        if position in needed and nodes[position][0] in OPERATIONS:
            needed.update(nodes[position][1:])
    moved = {old: new for new, old in enumerate(sorted(needed))}
    kept = [nodes[old] for old in moved]
    return [(node[0], *(moved[i] for i in node[1:])) if node[0] in OPERATIONS else node for node in kept]
