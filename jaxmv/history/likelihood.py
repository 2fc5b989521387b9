"""Maximum likelihood for the jump models, with Optax's L-BFGS on the models' own densities.

A mixture's likelihood has no global maximum: it grows without bound as sigma shrinks onto one
return. The estimate is the local maximum reached from the thresholding estimate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxmv.history.periods import Floats
from jaxmv.history.threshold import TooFewJumpsError
from jaxmv.problem.presets import MODELS

_CHUNK = 1024
"""Returns evaluated at a time, so that one compiled function serves histories of any length."""

_MOST_STEPS = 500
"""Several times what real series need."""

_FLAT = 1e-4
"""The search ends when the maximum is about this many standard errors away."""

_NEARLY_FLAT = 0.05
"""The same, for a search that can go no further because a parameter is at its limit."""


_LBFGS = optax.scale_by_lbfgs()
_lbfgs_update = jax.jit(_LBFGS.update)


class _Link(NamedTuple):
    """A parameter as a function of an unconstrained number, and the inverse kept off the edges."""

    parameter: Callable[[Any], Any]
    free: Callable[[float], float]


_ANY = _Link(lambda t: t, float)
_POSITIVE = _Link(jnp.exp, lambda value: math.log(max(value, 1e-4)))
_LINKS = {
    "mu": _ANY,
    "jump_mean": _ANY,
    "p_up": _Link(jax.nn.sigmoid, lambda p: math.log((p + 0.02) / (1.02 - p))),
    # Down to 1, not 2, so that data with an infinite variance is reported and not clipped.
    "eta_up": _Link(lambda t: 1 + jnp.exp(t), lambda eta: math.log(max(eta - 1, 0.5))),
}


class Maximum(NamedTuple):
    """The estimate, and what the bootstrap needs.

    Attributes:
        parameters: the estimate, by name.
        influence: (returns, parameters) how far one more copy of a return moves the estimate,
            by one Newton step. NaN if the likelihood is flat in some direction.
    """

    parameters: dict[str, float]
    influence: Floats


def maximise(
    model: str, returns: Floats, dt: float, start: dict[str, float], argument: str = "model"
) -> Maximum:
    """Climb the likelihood of log returns over `dt` years from the parameters `start`.

    Messages call the choice of model `argument`.
    """
    names = tuple(start)
    chunks = np.resize(returns, (-(-len(returns) // _CHUNK), _CHUNK))

    def evaluate(free: Floats) -> list[Floats]:
        parts = [_evaluate(free, chunk, dt, model=model, names=names) for chunk in chunks]
        return [np.concatenate(part)[: len(returns)] for part in zip(*parts, strict=True)]

    # Sums over thousands of returns need float64, and no caller's `jit` can surround this.
    with jax.enable_x64(True):
        free = _climb(evaluate, np.array([_link(name).free(start[name]) for name in names]))
        logs, scores = evaluate(free)
        _require_maximum(argument, model, returns, logs, scores)
        steps = scores @ _inverse_curvature(evaluate, free, scores)
        values, slopes = _parameters_and_slopes(free, names)
    parameters = dict(zip(names, np.asarray(values).tolist(), strict=True))
    return Maximum(parameters, steps * np.asarray(slopes))


def _require_maximum(
    argument: str, model: str, returns: Floats, logs: Floats, scores: Floats
) -> None:
    # Akaike's criterion. Without it, normal data give jump parameters that mean nothing.
    normal = -len(returns) * math.log(2 * math.pi * math.e * returns.var()) / 2
    if logs.sum() - normal < scores.shape[1] - 2:
        raise TooFewJumpsError(
            f"too few jumps for {argument}={model!r}: by likelihood it fits these returns no "
            f"better than a model without jumps; use {argument}='gbm'"
        )
    if not _distance(scores) < _NEARLY_FLAT:
        raise ValueError(
            "method='mle' found no maximum of the likelihood, as happens when many prices are "
            f"repeated; use method='threshold' or {argument}='gbm'"
        )


def _link(name: str) -> _Link:
    return _LINKS.get(name, _POSITIVE)


def _parameters(free: Array, names: tuple[str, ...]) -> list[Array]:
    return [_link(name).parameter(t) for name, t in zip(names, free, strict=True)]


@jax.jit(static_argnames="names")
def _parameters_and_slopes(free: Array, names: tuple[str, ...]) -> tuple[Array, Array]:
    return jax.jvp(lambda t: jnp.stack(_parameters(t, names)), (free,), (jnp.ones_like(free),))


@jax.jit(static_argnames=("model", "names"))
def _evaluate(
    free: Array, returns: Float[Array, " n"], dt: float, *, model: str, names: tuple[str, ...]
) -> tuple[Float[Array, " n"], Float[Array, "n parameters"]]:
    """Each return's log likelihood and its gradient, the score."""

    def log_likelihood(free: Array) -> tuple[Array, Array]:
        stock = MODELS[model](**dict(zip(names, _parameters(free, names), strict=True)))
        logs = jnp.log(stock.density(returns, dt) + 1e-300)  # finite for any outlier
        return logs, logs

    scores, logs = jax.jacfwd(log_likelihood, has_aux=True)(free)
    return logs, scores


def _standard_units(scores: Floats) -> Floats:
    """A basis in which each coordinate is about one standard error, from the scores' spread."""
    # The identity keeps a step finite along a direction that the data say nothing about.
    # R'R is then the information, which can be too ill-conditioned to form and factor.
    return np.linalg.inv(np.linalg.qr(np.vstack([scores, np.eye(scores.shape[1])]), mode="r"))


def _climb(evaluate: Callable[[Floats], list[Floats]], start: Floats) -> Floats:
    """L-BFGS with halving steps. A line search in Python spares compiling the density again."""
    logs, scores = evaluate(start)
    basis = _standard_units(scores)
    position = np.zeros_like(start)
    state = fresh = _LBFGS.init(position)
    for _ in range(_MOST_STEPS):
        if _distance(scores) < _FLAT:
            break
        slope = scores.sum(0) @ basis
        direction, state = _lbfgs_update(-slope, state, position)
        step = -np.asarray(direction)
        if not step @ slope > 0:  # the likelihood is not concave here: forget the curvature
            step, state = slope, fresh
        step = step / max(1, np.abs(basis @ step).max())  # at most a factor e in a parameter
        for _ in range(30):
            trial_logs, trial_scores = evaluate(start + basis @ (position + step))
            if (trial_logs - logs).sum() > 1e-4 * step @ slope and np.isfinite(trial_scores).all():
                break
            step = step / 2
        else:
            break
        position, logs, scores = position + step, trial_logs, trial_scores
    return start + basis @ position


def _distance(scores: Floats) -> float:
    """Roughly how many standard errors away the maximum is."""
    return float(np.linalg.norm(scores.sum(0) @ _standard_units(scores)))


def _inverse_curvature(
    evaluate: Callable[[Floats], list[Floats]], free: Floats, scores: Floats
) -> Floats:
    """The inverse of minus the Hessian, by central differences of the exact gradient."""
    basis, step = _standard_units(scores), 1e-3
    changes = [(evaluate(free - b)[1] - evaluate(free + b)[1]).sum(0) for b in step * basis.T]
    curvature = np.array(changes) @ basis / (2 * step)
    curvature = (curvature + curvature.T) / 2
    # In these units a well-determined maximum has curvatures near 1.
    if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 1e-3):
        return np.full_like(curvature, np.nan)
    return basis @ np.linalg.inv(curvature) @ basis.T
