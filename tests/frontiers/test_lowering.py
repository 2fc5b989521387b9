"""The frontier and its gradient lower for accelerators, in a form that suits them."""

import re

import jax
import numpy as np
import pytest

import jaxmv
from jaxmv.problem import PRESETS

pytestmark = pytest.mark.slow
PLAIN = jaxmv.Plan(horizon=20, wealth=10, max_leverage=1.5)
COSTLY = jaxmv.Plan(horizon=20, wealth=10, contribution=1, fixed_cost=0.01, proportional_cost=0.01)
RETIREE = jaxmv.Plan(horizon=20, wealth=100, spending=(4, 8))


def faults(module):
    """Operations that would leave the device, or lose speed or precision on it."""
    found = set()
    for line in re.sub(r"#loc.*| loc\(#loc\d*\)", "", module).splitlines():
        if re.search(r"callback|stablehlo\.(infeed|outfeed|send|recv)", line):
            found.add(f"host: {line}")
        # Lists of axes and sizes are 64-bit attributes, not values.
        values = re.sub(r"\w+ = dense<[^>]*> : tensor<[\dx]*i64>(?=[,}])", "", line)
        if re.search(r"tensor<[\dx]*(complex<)?(f|u?i)64", values):
            found.add(f"64-bit: {line}")
        if re.search(r"stablehlo\.(dot|convolution)", line) and "HIGHEST" not in line:
            found.add(f"precision: {line}")
    return sorted(found)


@pytest.mark.parametrize(
    ("preset", "plan", "query"),
    [
        ("kou", PLAIN, {"mean": np.array([20.0, 25.0, 30.0])}),
        ("merton", COSTLY, {"gamma": np.array([100.0, 150.0, 200.0])}),
        ("kou", RETIREE, {"objective": jaxmv.SpendingShortfall(1.0)}),
    ],
    ids=["no costs", "costs", "spending"],
)
@pytest.mark.filterwarnings("ignore::jaxmv.FrontierWarning")
def test_frontier_and_gradient_lower_for_cuda_and_tpu(preset, plan, query, float32):
    parameters, market = jax.tree.flatten(PRESETS[preset])

    def std_and_points(parameters):
        points = jaxmv.frontier(market.unflatten(parameters), plan, **query)
        return points.std.sum(), jax.tree.leaves(points)

    both = jax.jit(jax.grad(std_and_points, has_aux=True))
    module = jax.export.export(both, platforms=("cuda", "tpu"))(parameters).mlir_module()
    assert ("stablehlo.fft" in module) == ("objective" not in query)
    assert "inlineable" not in module
    assert faults(module) == []


def test_the_search_for_faults_finds_each_kind():
    def careless(x):
        jax.debug.print("{}", x)
        return x @ x

    module = jax.jit(careless).lower(np.eye(2)).as_text()
    assert {fault.split(":")[0] for fault in faults(module)} == {"host", "64-bit", "precision"}
