"""Reading and checking what the caller asks for."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmv.problem.rules import as_parameter, is_concrete
from jaxmv.scheme.queries import Kind

DEFAULT_POINTS = 50
MAX_POINTS = 1_000_000

_REMEDIES = {
    Kind.GAMMA: "must be finite",
    Kind.MEAN: "must be finite",
    Kind.STD: "must be finite and not negative",
    Kind.RISK_AVERSION: "must be positive",
}


class Query(NamedTuple):
    """One kind of figure, and its values in any shape."""

    kind: Kind
    values: Any

    @property
    def name(self) -> str:
        """The argument that gave it."""
        return self.kind.name.lower()

    def is_sound(self, xp: Any) -> Any:
        """Whether each value makes sense. `xp` is NumPy or `jax.numpy`."""
        if self.kind is Kind.RISK_AVERSION:
            return xp.asarray(self.values > 0)
        return xp.isfinite(self.values) & ((self.values >= 0) | (self.kind is not Kind.STD))


def read_query(**given: Any) -> Query:
    """The one query among `gamma`, `mean`, `std` and `risk_aversion`, or else the default sweep."""
    given = {name: value for name, value in given.items() if value is not None}
    if len(given) > 1:
        raise ValueError(
            f"{' and '.join(given)} were given together: ask for one of them at a time"
        )
    if not given:
        return Query(Kind.SWEEP, np.linspace(0, 1, DEFAULT_POINTS))

    ((name, value),) = given.items()
    if (size := getattr(value, "size", 0)) > MAX_POINTS:
        raise ValueError(f"{name} has {size:,} values, and the limit is {MAX_POINTS:,}: split it")
    values = as_parameter(name, value)
    query = Query(Kind[name.upper()], np.asarray(values) if is_concrete(values) else values)
    if query.values.size == 0:
        raise ValueError(f"{name} is empty: give at least one value")
    if is_concrete(values) and not (sound := query.is_sound(np)).all():
        raise ValueError(f"{name}={query.values[~sound].flat[0]:g} {_REMEDIES[query.kind]}")
    return query


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by a JAX transformation."""
    return not all(is_concrete(leaf) for leaf in jax.tree.leaves(trees))


def as_arrays(tree: Any, xp: Any = jnp) -> Any:
    """Every leaf in the working precision, so that Python floats and arrays share compiled code."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    return jax.tree.map(lambda leaf: xp.asarray(leaf, dtype), tree)
