"""Reading a batch of scenarios, and sorting it into groups that can share a compiled program."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec, reshard

from jaxmv.frontiers.query import MAX_POINTS
from jaxmv.frontiers.traits import Traits, traits, value_if_known
from jaxmv.problem import Funds, Market, Plan, check_problem
from jaxmv.problem.objectives import Objective
from jaxmv.problem.objectives.checks import check_objective
from jaxmv.problem.plan import SCHEDULES
from jaxmv.problem.rules import array_library, as_parameter, is_concrete, is_traced, shown


class Rows(NamedTuple):
    """Some rows of a stack: a Market or Plan whose leaves have one row each, or one for all."""

    stack: Any
    rows: np.ndarray

    def take(self, which: Any) -> Any:
        """The Market or Plan at one index into `rows`, or a batch at an array of them."""
        rows = self.rows[which]
        return jax.tree.map(lambda leaf: leaf[rows % len(leaf)], self.stack)


class Group(NamedTuple):
    """Scenarios with the same model, sizes, switches and method."""

    places: np.ndarray  # in the flattened batch
    markets: Rows
    plans: Rows
    known: Traits


class _Side(NamedTuple):
    """The markets or the plans. The two arrays have their batch's shape."""

    stacks: list[Any]
    stack_of: np.ndarray
    row_of: np.ndarray


def read_scenarios(
    market: Any, plan: Any, objective: Objective
) -> tuple[tuple[int, ...], list[Group]]:
    """The batch's shape and its groups. Raises for the first concrete scenario that is invalid."""
    sides = _side("market", market, Market), _side("plan", plan, Plan)
    shape = _joint_shape({"market": sides[0].row_of.shape, "plan": sides[1].row_of.shape})
    market_stack, market_row, plan_stack, plan_row = (
        np.broadcast_to(index, shape).ravel() for side in sides for index in side[1:]
    )
    pair, groups = market_stack * len(sides[1].stacks) + plan_stack, []
    for places in (np.flatnonzero(pair == k) for k in np.unique(pair)):
        markets = Rows(sides[0].stacks[market_stack[places[0]]], market_row[places])
        plans = Rows(sides[1].stacks[plan_stack[places[0]]], plan_row[places])
        for k in range(1 if is_traced(markets.stack, plans.stack) else places.size):
            try:
                check_problem(*(problem := (markets.take(k), plans.take(k))))
                check_objective(*problem, objective)
            except ValueError as error:
                where = f" (scenario {label(places[k], shape)})" if shape else ""
                raise ValueError(f"{error}{where}") from None
        for known, which in _by_traits(markets.take(0), plans, objective).items():
            parts = (side._replace(rows=side.rows[which]) for side in (markets, plans))
            groups.append(Group(places[which], next(parts), next(parts), known))
    return shape, groups


def label(place: Any, shape: tuple[int, ...]) -> str:
    """A place in the flattened batch, as the caller would index it."""
    return ", ".join(str(i) for i in np.unravel_index(place, shape))


def whole(values: Any) -> Any:
    """The values as an array that can be indexed freely, which an explicitly split one cannot."""
    if is_concrete(values):
        return np.asarray(values)
    mesh = jax.typeof(values).sharding.mesh
    return reshard(values, NamedSharding(mesh, PartitionSpec())) if mesh.explicit_axes else values


def _side(name: str, given: Any, kind: type) -> _Side:
    if isinstance(given, kind):
        shape, stack = _flattened(given)
        return _Side([stack], np.zeros(shape, int), np.arange(math.prod(shape)).reshape(shape))
    if not isinstance(given, list | tuple):
        raise TypeError(f"{name}={shown(given)} must be a jaxmv.{kind.__name__}, or a list of them")

    shape, alike = _joint_shape({name: (len(given),)}), defaultdict(list)
    for k, item in enumerate(given):
        if not isinstance(item, kind):
            raise TypeError(f"{name}[{k}]={shown(item)} must be a jaxmv.{kind.__name__}")
        inner, row = _flattened(item)
        if inner:
            raise ValueError(
                f"{name}[{k}] is itself a batch of shape {inner}: give a list of single "
                f"{name}s, or one {name} with arrays in it"
            )
        leaves, tree = jax.tree.flatten(row)
        alike[tree, tuple(leaf.shape for leaf in leaves)].append((k, row))

    side = _Side([], np.zeros(shape, int), np.zeros(shape, int))
    for members in alike.values():
        places, rows = map(list, zip(*members, strict=True))
        side.stack_of[places], side.row_of[places] = len(side.stacks), range(len(rows))
        side.stacks.append(jax.tree.map(lambda *x: array_library(x).concatenate(x), *rows))
    return side


def _flattened(part: Any) -> tuple[tuple[int, ...], Any]:
    """The batch shape of a Market or Plan, and its stack."""
    named, tree = jax.tree.flatten_with_path(part)
    leaves, shapes = [], {}
    for path, leaf in named:
        name = jax.tree_util.keystr(path).removeprefix(".").removeprefix("stock.")
        leaf = whole(as_parameter(name, leaf))
        # The last axis of a schedule is its dates, and of a life table its ages.
        axes = leaf.ndim - (name in SCHEDULES and leaf.ndim > 0) - name.endswith(".q")
        axes -= Funds.AXES[name[6:]] if name.startswith("funds.") else 0
        shapes[name] = leaf.shape[:axes]
        leaves.append((leaf, shapes[name], leaf.shape[axes:]))
    shape = _joint_shape(shapes)
    stack = (
        array_library(leaf).broadcast_to(leaf, shape + dates).reshape(math.prod(shape), *dates)
        if own
        else leaf[None]
        for leaf, own, dates in leaves
    )
    return shape, jax.tree.unflatten(tree, stack)


def _joint_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    if not any(shapes.values()):
        return ()
    listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(
            f"the batch shapes of {listed} do not broadcast: give them one length, or an axis "
            "each for every combination, as in mu[:, None]"
        ) from None
    if (count := math.prod(shape)) == 0:
        raise ValueError(f"the batch of {listed} is empty: give at least one scenario")
    if count > MAX_POINTS:
        raise ValueError(
            f"the batch of {listed} has {count:,} scenarios, and the limit is {MAX_POINTS:,}: "
            "split it"
        )
    return shape


def _by_traits(market: Market, plans: Rows, objective: Objective) -> dict[Traits, np.ndarray]:
    """Indices into `plans.rows`, for each method. Only the methods in use are then compiled."""
    stack = jax.tree.map(value_if_known, plans.stack)
    if is_traced(stack):
        return {_common_traits(market, stack, objective): np.arange(plans.rows.size)}
    rows, inverse = np.unique(plans.rows, return_inverse=True)
    found = [traits(market, Rows(stack, rows).take(k), objective) for k in range(rows.size)]
    return {
        known: np.flatnonzero(np.array([each == known for each in found])[inverse])
        for known in dict.fromkeys(found)
    }


def _common_traits(market: Market, stack: Plan, objective: Objective) -> Traits:
    """What follows from the known leaves that all rows share. The rest is decided at run time."""
    found = []

    def read(unknown: Plan) -> None:
        def row(leaf: Any, stand_in: Any) -> Any:
            return leaf[0] if is_concrete(leaf) and (leaf == leaf[0]).all() else stand_in[0]

        found.append(traits(market, jax.tree.map(row, stack, unknown), objective))

    jax.eval_shape(read, stack)
    return found[0]
