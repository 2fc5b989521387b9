"""A way through a menu of funds, on which a path has one number x for each date."""

from typing import NamedTuple

import numpy as np

from jaxmv.problem.menu import Menu
from jaxmv.problem.padding import as_float
from jaxmv.schemes.wealth.laws import Law

# A chord spans at least this much volatility in one period, even on a menu of one portfolio.
_LEAST_SPAN = 1e-3


class Chord(NamedTuple):
    """The straight line from a menu's first portfolio to its last, in one period's terms."""

    mean: float  # mu dt at its start,
    premium: float  # and what that gains along it
    volatility: float  # sigma sqrt(dt) at its start,
    span: float  # and what that gains

    def as_law(self, law: Law) -> Law:
        """The menu's law, with the portfolios of this line in place of its own."""
        assert law.funds is not None
        ends = np.array([0.0, 1.0])
        line = ends, ends * self.premium, self.volatility + ends * self.span
        places, premium, volatility = map(as_float, line)
        funds = law.funds._replace(places=places, premium=premium, volatility=volatility)
        return law._replace(funds=funds)


class Track(NamedTuple):
    """Portfolios at rising values of x, with their mixes between them."""

    knots: np.ndarray
    portfolios: np.ndarray
    means: np.ndarray  # the funds' mu dt
    covariance: np.ndarray  # over one period
    chord: Chord

    @classmethod
    def of(cls, menu: Menu, dt: float, by_turnover: bool) -> "Track":
        """x is the place on the menu, or else the share of the money that moves on the way there.

        The way moves at least as much as a direct trade between two of its portfolios would.
        """
        rows, means, covariance = (
            np.asarray(x, float) for x in (menu.portfolios, menu.mu * dt, menu.covariance * dt)
        )
        risks = np.sqrt(np.maximum(np.sum(rows @ covariance * rows, axis=1), 0))
        span, premium = max(np.ptp(risks), _LEAST_SPAN), (rows[-1] - rows[0]) @ means
        chord = Chord(rows[0] @ means, premium * np.ptp(risks) / span, risks[0], span)
        track = cls(np.asarray(menu.places, float), rows, means, covariance, chord)
        return track.through(np.arange(len(rows))) if by_turnover else track

    def through(self, chosen: np.ndarray) -> "Track":
        """The track through some of its portfolios, by turnover."""
        rows = self.portfolios[chosen]
        moved = np.abs(np.diff(rows, axis=0)).sum(axis=1) / 2
        return self._replace(knots=np.append(0, np.cumsum(moved + 1e-12)), portfolios=rows)

    def weights(self, x: np.ndarray) -> np.ndarray:
        """The share of each fund (last axis)."""
        return np.stack([np.interp(x, self.knots, fund) for fund in self.portfolios.T], axis=-1)

    def controls(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of places on the chord and of drifts, for `fixed_path`, and their slopes."""
        piece = np.clip(np.searchsorted(self.knots, x) - 1, 0, self.knots.size - 2)
        held, chord = self.weights(x), self.chord
        turn = (np.diff(self.portfolios, axis=0) / np.diff(self.knots)[:, None])[piece]
        variance, joint, own = (
            np.sum(a @ self.covariance * b, axis=1)
            for a, b in ((held, held), (held, turn), (turn, turn))
        )
        risk = np.sqrt(np.maximum(variance, 0))
        slope = np.divide(joint, risk, out=np.sqrt(np.abs(own)), where=risk > 1e-9) / chord.span
        place = np.clip((risk - chord.volatility) / chord.span, 0, 1)
        drift = held @ self.means - chord.mean - place * chord.premium
        drift_slope = turn @ self.means - slope * chord.premium
        return np.stack([place, drift]), np.stack([slope, drift_slope])
