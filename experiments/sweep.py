"""The risk that a target mean takes, in 1,000 Kou markets, on a laptop or a cluster.

python -m experiments.sweep                  # this machine's devices
srun python -m experiments.sweep --cluster   # under Slurm or Open MPI, or on a TPU pod
python -m experiments.sweep --coordinator HOST:PORT --processes N --rank K   # on each host
"""

import argparse
import dataclasses
import time
from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxmv
from experiments import recording
from jaxmv._files import atomic_write
from jaxmv.problem import PRESETS

PLAN = jaxmv.Plan(horizon=20, wealth=10, max_leverage=1.5)
TARGET_MEAN = 25.0


def markets(quick: bool) -> jaxmv.Market:
    """The paper's Kou market, with drifts down the rows and volatilities along the columns."""
    rows, columns = (4, 3) if quick else (40, 25)
    base = PRESETS["kou"]
    mu, sigma = np.linspace(0.05, 0.11, rows)[:, None], np.linspace(0.10, 0.28, columns)
    return dataclasses.replace(base, stock=dataclasses.replace(base.stock, mu=mu, sigma=sigma))


def draw(mu: np.ndarray, sigma: np.ndarray, points: jaxmv.Frontier) -> Figure:
    """Maps of the least std and of the first stock weight."""
    figure = Figure(figsize=(9.6, 4), layout="constrained")
    figure.suptitle(f"Reaching a mean of {TARGET_MEAN:g} from {PLAN.wealth:g} in 20 years")
    panels = {"Least std of final wealth": points.std, "Stock / wealth today": points.stock_weight}
    paper = PRESETS["kou"].stock
    for ax, (title, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        figure.colorbar(ax.contourf(mu, sigma, np.asarray(values), levels=12), ax=ax)
        ax.plot(paper.mu, paper.sigma, "o", color="white", mec="black", label="The paper's market")
        ax.set(title=title, xlabel="Drift, mu", ylabel="Volatility between jumps, sigma")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.yaxis.set_ticks(np.arange(0.10, 0.29, 0.03))
    ax.legend(loc="lower left")
    return figure


def _options(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = recording.command("sweep", __doc__)
    joining = parser.add_mutually_exclusive_group()
    joining.add_argument("--cluster", action="store_true", help="let JAX find the other processes")
    joining.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    parser.add_argument("--processes", type=int, help="how many there are, with --coordinator")
    parser.add_argument("--rank", type=int, help="this one's number from 0, with --coordinator")
    options = parser.parse_args(argv)
    if len({x is None for x in (options.coordinator, options.processes, options.rank)}) > 1:
        parser.error("--coordinator, --processes and --rank go together: give all three")
    if options.coordinator and not options.coordinator.rpartition(":")[2].isdigit():
        parser.error(f"--coordinator {options.coordinator} must be HOST:PORT")
    if options.coordinator and not 0 <= options.rank < options.processes:
        parser.error(f"--rank {options.rank} must be from 0 to --processes minus 1")
    options.stem = recording.output_stem("sweep", parser, options)
    return options


def main(argv: Sequence[str] | None = None) -> None:
    """Solve in JAX's default precision. The first process writes sweep.csv and sweep.png."""
    options = _options(argv)
    if options.cluster:
        jax.distributed.initialize()
    elif options.coordinator:
        jax.distributed.initialize(
            options.coordinator,
            options.processes,
            options.rank,
            cluster_detection_method="deactivate",
            coordinator_bind_address=options.coordinator,  # or it would listen on every interface
        )

    batch, start = markets(options.quick), time.perf_counter()
    points = jaxmv.sweep(batch, PLAN, mean=TARGET_MEAN, progress=True)
    if jax.process_index() > 0:
        return
    print(
        f"{points.std.size:,} markets in {time.perf_counter() - start:.1f} s with compilation "
        f"({points.std.dtype}, {jax.default_backend()}; devices: {jax.device_count()}, "
        f"processes: {jax.process_count()})"
    )

    mu, sigma = np.broadcast_arrays(batch.stock.mu, batch.stock.sigma)
    table = points.table()
    table.insert(0, "mu", mu.ravel())
    table.insert(1, "sigma", sigma.ravel())
    stem = options.stem
    with atomic_write(f"{stem}.csv") as file:
        table.to_csv(file, index=False)
    with atomic_write(f"{stem}.png", "wb") as file:
        draw(mu, sigma, points).savefig(file, format="png", dpi=90)
    print(f"Wrote {stem}.csv and {stem}.png")


if __name__ == "__main__":
    main()
