"""The result tables of Zhang and Dang (2023), section 7, as data.

Every pair is (mean, std) of terminal wealth as printed, with its authors' own grid error.
`PUBLISHED` has the keys of `experiments.cases.CASES`, where the problems are defined.
"""

from dataclasses import dataclass

Pair = tuple[float, float]

# Intervals in log stock and in cash at refinement levels 0 to 4.
STOCK_INTERVALS = (128, 256, 512, 1024, 2048)
CASH_INTERVALS = (25, 50, 100, 200, 400)


@dataclass(frozen=True)
class Published:
    """The printed rows for one problem.

    `levels` are the monotone integration results at levels 0 to 4, and `periods` the number of
    dates at each: the two tables that approach continuous trading double it with every level.
    `finite_differences` is on the level 4 grid. `monte_carlo` follows the level 3 policy on a
    million paths, and `monte_carlo_interval` is the 95% confidence interval of its mean.
    """

    table: str
    periods: tuple[int, ...]
    levels: tuple[Pair, ...]
    finite_differences: Pair
    monte_carlo: Pair | None = None
    monte_carlo_interval: Pair | None = None


PUBLISHED: dict[str, Published] = {
    "paper_kou_20": Published(
        table="Kou, yearly",
        periods=(20,) * 5,
        levels=(
            (35.7768, 16.2451),
            (35.9828, 15.7801),
            (36.1051, 15.6192),
            (36.1893, 15.5995),
            (36.2182, 15.5942),
        ),
        finite_differences=(36.2208, 15.5938),
        monte_carlo=(36.1994, 15.5965),
        monte_carlo_interval=(36.1688, 36.2299),
    ),
    "paper_kou_30": Published(
        table="Kou, yearly",
        periods=(30,) * 5,
        levels=(
            (41.9856, 14.1207),
            (42.1626, 13.2359),
            (42.2776, 12.9544),
            (42.3462, 12.8772),
            (42.3834, 12.8569),
        ),
        finite_differences=(42.3850, 12.8520),
        monte_carlo=(42.3827, 12.8512),
        monte_carlo_interval=(42.3575, 42.4079),
    ),
    "paper_merton_20": Published(
        table="Merton, yearly",
        periods=(20,) * 5,
        levels=(
            (72.0225, 46.6043),
            (73.2063, 46.4594),
            (73.7386, 46.5059),
            (73.9277, 46.5172),
            (73.9916, 46.5247),
        ),
        finite_differences=(73.9518, 46.5288),
        monte_carlo=(73.9041, 46.5249),
        monte_carlo_interval=(73.8129, 73.9953),
    ),
    "paper_merton_30": Published(
        table="Merton, yearly",
        periods=(30,) * 5,
        levels=(
            (91.7970, 42.3493),
            (92.9707, 41.9321),
            (93.4524, 41.7774),
            (93.6167, 41.7263),
            (93.6844, 41.7197),
        ),
        finite_differences=(93.6812, 41.7168),
        monte_carlo=(93.6696, 41.7753),
        monte_carlo_interval=(93.5877, 93.7515),
    ),
    "paper_gbm_160_dates": Published(
        table="GBM, towards continuous trading",
        periods=(10, 20, 40, 80, 160),
        levels=(
            (37.4438, 6.2582),
            (38.3201, 5.4393),
            (38.4084, 5.1285),
            (38.4689, 5.0394),
            (38.4820, 4.9999),
        ),
        finite_differences=(38.4789, 5.0888),
    ),
    "paper_merton_160_dates": Published(
        table="Merton, towards continuous trading",
        periods=(10, 20, 40, 80, 160),
        levels=(
            (24.1538, 21.5101),
            (24.4528, 22.0738),
            (24.5468, 22.1659),
            (24.5855, 22.1907),
            (24.6042, 22.2005),
        ),
        finite_differences=(24.6032, 22.2024),
    ),
}
