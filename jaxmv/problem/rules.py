"""Turning arguments into parameters, and the rules that parameters must meet.

A rule is declared once. Its test uses only operators that Python floats, NumPy arrays and
tracers share, so it serves both to raise an error and to compute a flag under `jit`.
"""

import decimal
import numbers
import reprlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Parameter: TypeAlias = Any
"""A Python float, an array of floats (a batch, for `vmap`) or a tracer."""


class ArgumentError(ValueError):
    """Bad input, with the names of the arguments at fault, so that a caller can use its own.

    Args:
        arguments: each name, with its value as text, or with "" if the value does not matter.
        demand: the rest of the sentence. It writes any other argument as `name=value`.
    """

    def __init__(self, arguments: dict[str, str], demand: str) -> None:
        super().__init__(arguments, demand)
        self.arguments, self.demand = arguments, demand

    def __str__(self) -> str:
        named = (f"{name}={value}" if value else name for name, value in self.arguments.items())
        return f"{' with '.join(named)} {self.demand}"


class Rule(NamedTuple):
    """`holds(*values)` must be true of the attributes `names`; `demand` tells a user so."""

    names: tuple[str, ...]
    holds: Callable[..., Any]
    demand: str


def rule(name: str, holds: Callable[[Any], Any], demand: str) -> Rule:
    """A rule on one parameter."""
    return Rule((name,), holds, demand)


def finite(name: str) -> Rule:
    """The parameter is neither NaN nor infinite."""
    return rule(name, lambda value: abs(value) < np.inf, "must be a finite number")


def fraction(name: str, limit: float, example: str) -> tuple[Rule, Rule]:
    """The parameter is smaller than `limit` in size; a larger one was typed in percent."""
    demand = f"looks like a percentage: give a fraction below {limit:g} in size ({example})"
    return finite(name), rule(name, lambda value: abs(value) < limit, demand)


def shown(value: Any) -> str:
    """A value as one short line, for an error message."""
    return " ".join(reprlib.repr(value).split())


def written(number: Any, digits: int = 7) -> str:
    """A number to so many digits, and with no exponent if it could be a sum of money."""
    short = f"{float(number):.{digits}g}"
    return f"{float(short):.0f}" if "e+" in short and abs(number) < 1e15 else short


def as_parameter(name: str, value: Any) -> Parameter:
    """Return a scalar as a Python float and a sequence as a float array; pass tracers through."""
    if type(value) is float:
        return value
    if isinstance(value, jax.Array):
        if jnp.issubdtype(value.dtype, jnp.integer):
            value = value.astype(float)
        if jnp.issubdtype(value.dtype, jnp.floating):
            return float(value) if value.ndim == 0 and is_concrete(value) else value
    elif isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            raise ValueError(f"{name} is too large: it must be a finite number") from None
    elif isinstance(value, list | tuple | range):
        items = [as_parameter(name, item) for item in value]
        if len({np.shape(item) for item in items}) <= 1:
            return np.array(items, float) if all(map(is_concrete, items)) else jnp.array(items)
    elif hasattr(value, "__array__") and np.asarray(value).dtype.kind in "iuf":
        array = np.array(value, float)
        return array if array.ndim else float(array)
    raise TypeError(f"{name}={shown(value)} must be a real number, or an array of them")


def is_concrete(value: Any) -> bool:
    """Whether this process can read the value now."""
    if isinstance(value, jax.core.Tracer):
        return False
    return not isinstance(value, jax.Array) or value.is_fully_addressable


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by a JAX transformation."""
    return not all(is_concrete(leaf) for leaf in jax.tree.leaves(trees))


def array_library(tree: Any) -> Any:
    """NumPy if every leaf is known, as it compiles nothing, and otherwise `jax.numpy`."""
    return jnp if is_traced(tree) else np


def parameter(owner: Any, name: str) -> Any:
    """The attribute `name`, or an item of it if named like "spending[0]". None if it is unset."""
    if name[-1] != "]":
        return getattr(owner, name)
    pair = getattr(owner, name[:-3])
    return None if pair is None else pair[int(name[-2])]


def enforce(owner: Any, rules: Iterable[Rule]) -> None:
    """Raise ValueError for the first rule that the concrete parameters of `owner` break."""
    for names, holds, demand in rules:
        values = []
        for name in names:
            value = parameter(owner, name)
            if type(value) not in (float, int):
                if value is None or not is_concrete(value):
                    break
                value = np.asarray(value)
            values.append(value)
        else:
            try:
                verdict = holds(*values)
            except ValueError:
                shapes = " and ".join(f"{n} {np.shape(parameter(owner, n))}" for n in names)
                raise ValueError(f"the batch shapes of {shapes} must agree") from None
            if verdict is not True and not np.all(verdict):
                raise ArgumentError(_culprits(names, values, verdict), demand)


def all_hold(owner: Any, rules: Iterable[Rule]) -> jax.Array:
    """Whether every rule holds, as a boolean scalar; parameters may be traced."""
    verdict = jnp.asarray(True)
    for names, holds, _ in rules:
        values = [parameter(owner, name) for name in names]
        if all(value is not None for value in values):
            verdict &= jnp.all(holds(*values))
    return verdict


def _culprits(names: tuple[str, ...], values: list[Any], verdict: Any) -> dict[str, str]:
    """The offending values by name, with the index of the first bad one in a batch."""
    index = tuple(int(i) for i in np.argwhere(~np.asarray(verdict))[0])
    found = {}
    for name, value in zip(names, values, strict=True):
        if np.ndim(value) == 0:
            found[name] = f"{float(value):.10g}"
        elif np.shape(value) == np.shape(verdict):
            found[name] = f"{value[index]:.10g} (at index {', '.join(map(str, index))})"
        else:
            found[name] = shown(value.tolist())
    return found
