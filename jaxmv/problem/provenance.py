"""Where a fitted market came from, and what its user should know."""

import dataclasses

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
