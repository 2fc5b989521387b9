"""Where a fitted market came from, and what its user should know."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmv.problem.rules import shown


@dataclasses.dataclass(frozen=True)
class Provenance:
    """The origin of a market's parameters. No figure depends on it.

    Args:
        real: True if returns are after inflation, False if they are nominal, None if unknown.
        source: the file or series that was fitted.
        first_date: the date of its first return, as YYYY-MM-DD.
        last_date: the date of its last return.
        cautions: reasons to doubt the data or the fit, a sentence each.
    """

    real: bool | None = None
    source: str | None = None
    first_date: str | None = None
    last_date: str | None = None
    cautions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.real is not None:
            if not isinstance(self.real, bool | np.bool_):
                raise TypeError(f"real={shown(self.real)} must be true, false or left out")
            object.__setattr__(self, "real", bool(self.real))
        for name in ("source", "first_date", "last_date"):
            if not isinstance(value := getattr(self, name), str | None):
                raise TypeError(f"{name}={shown(value)} must be text, or left out")
        cautions = self.cautions
        if not (isinstance(cautions, list | tuple) and all(isinstance(c, str) for c in cautions)):
            raise TypeError(f"cautions={shown(cautions)} must be a list of sentences")
        object.__setattr__(self, "cautions", tuple(cautions))


@dataclasses.dataclass(frozen=True)
class _Unseen:
    """Holds a record in a pytree's structure without making structures differ."""

    record: Provenance | None = dataclasses.field(compare=False, repr=False)


class ProvenanceField:
    """A market's `provenance`, stored so that JAX does not tell markets apart by it.

    Markets of different origin can then be stacked, and share one compiled program. That program
    must not hand one market's record to another, so a market rebuilt from tracers has none.
    """

    def __get__(self, market: Any, kind: type | None = None) -> Any:
        return None if market is None else vars(market)["provenance"].record

    def __set__(self, market: Any, value: Any) -> None:
        fields = vars(market)
        if isinstance(value, _Unseen):
            leaves = jax.tree.leaves(list(fields.values())) if value.record else ()
            value = None if any(isinstance(x, jax.core.Tracer) for x in leaves) else value.record
        elif not isinstance(value, Provenance | None):
            raise TypeError(f"provenance={shown(value)} must be a jaxmv.Provenance")
        fields["provenance"] = _Unseen(value)
