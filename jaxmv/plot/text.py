"""Labels for figures: users' text stays text, and amounts stay short."""

from collections.abc import Callable
from typing import Any

_UNITS = (1e12, 1e12, "T"), (1e9, 1e9, "B"), (1e6, 1e6, "M"), (1e4, 1e3, "k")


def literal(text: str) -> str:
    """Text that Matplotlib neither reads as a formula nor leaves out of a legend."""
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text.replace("$", r"\$")


def money_ticks(currency: str = "") -> Callable[..., str]:
    """A formatter of ticks: 2,500, 250k, 2.5M."""

    def label(amount: float, _: Any = None) -> str:
        unit, suffix = next(((u, s) for least, u, s in _UNITS if abs(amount) >= least), (1, ""))
        return f"{'-' * bool(amount < 0)}{literal(currency)}{abs(amount) / unit:,.8g}{suffix}"

    return label
