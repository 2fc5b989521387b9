"""The models, and the markets of Zhang and Dang's paper, by name.

The presets "kou" and "merton" are calibrated to the real total return of the CRSP value-weighted
index and to real Treasury bill rates, 1926-2014. The other two are from the paper's tests of
continuous rebalancing.
"""

from jaxmv.problem.gbm import GBM
from jaxmv.problem.kou import Kou
from jaxmv.problem.market import Market
from jaxmv.problem.merton import Merton
from jaxmv.problem.model import Model

MODELS: dict[str, type[Model]] = {"gbm": GBM, "merton": Merton, "kou": Kou}

PRESETS: dict[str, Market] = {
    "kou": Market(
        Kou(mu=0.0874, sigma=0.1452, lam=0.3483, p_up=0.2903, eta_up=4.7941, eta_down=5.4349),
        rate=0.00623,
    ),
    "merton": Market(
        Merton(mu=0.0817, sigma=0.1453, lam=0.3483, jump_mean=-0.07, jump_std=0.1924),
        rate=0.00623,
    ),
    "gbm-continuous": Market(GBM(mu=0.15, sigma=0.15), rate=0.04),
    "merton-continuous": Market(
        Merton(mu=0.0795487, sigma=0.1765, lam=0.0585046, jump_mean=-0.788325, jump_std=0.4505),
        rate=0.0445,
    ),
}
