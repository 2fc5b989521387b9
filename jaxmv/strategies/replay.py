"""`Replay`: a strategy on history in its true order, from each start that has enough years."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Replay:
    """Every attribute has one entry for each start. They overlap, so they are not independent.

    Attributes:
        starts: the date of the first return, as a year, a month or a day, as suits the history.
        wealth: final wealth, with any surplus.
        spending: the total that there was money for; zero if the plan has no `spending`.
        ruin_year: when the money ran out, in years from the plan's first date, or else NaN.
    """

    starts: NDArray[np.datetime64]
    wealth: NDArray[np.floating]
    spending: NDArray[np.floating]
    ruin_year: NDArray[np.floating]

    @property
    def worst(self) -> int:
        """The index of the start that runs out soonest, or else that spends and leaves least."""
        lasts = np.where(np.isnan(self.ruin_year), np.inf, self.ruin_year)
        return int(np.lexsort((self.wealth + self.spending, lasts))[0])

    @property
    def worst_start(self) -> np.datetime64:
        """The date of that start."""
        return self.starts[self.worst]

    def table(self) -> "pd.DataFrame":
        """One row a start."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("wealth", "spending", "ruin_year")}
        return pd.DataFrame(columns, pd.Index(self.starts.astype(str), name="start"))

    def __str__(self) -> str:
        ruined = int(np.isfinite(self.ruin_year).sum())
        return (
            f"In history's true order, the money runs out from {ruined:,} of {self.starts.size:,} "
            f"starts. The worst start is {self.worst_start}."
        )
