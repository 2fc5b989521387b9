"""The market, plan and objective in a policy's file. What is code is kept by name alone."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmv.history.market_file import market_from_json, market_to_json
from jaxmv.problem import GBM, Empirical, Gompertz, LifeTable, Market, Model, Partner, Plan
from jaxmv.problem.model import with_fields
from jaxmv.problem.objectives import Objective
from jaxmv.problem.objectives.base import KINDS
from jaxmv.problem.presets import MODELS
from jaxmv.problem.rules import Parameter, shown

_ASSETS = "stock", "bond"
_LIVES: dict[str, Any] = {"gompertz": Gompertz, "life_table": LifeTable, "partner": Partner}
# A parameter that has been through float32 is the same to within this share.
_ROUNDING = 1e-6


class UnloadedModel(Model):
    """What a file keeps of a user's own model. It has no law, so it cannot be simulated."""

    name: str = eqx.field(static=True)
    others: tuple[tuple[str, float], ...] = eqx.field(static=True)
    variance: float = eqx.field(static=True)  # of a year's log return

    def __post_init__(self) -> None:
        """There is no law to check."""

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters of the model that was saved."""
        return {"mu": self.mu, "sigma": self.sigma, **dict(self.others)}

    def log_variance(self, dt: Parameter) -> Array:
        """Var[log X]."""
        return jnp.asarray(self.variance * dt)

    def jump_exponent(self, u: Array) -> Array:
        """Raise ValueError, with the remedy."""
        raise ValueError(
            f"the policy's market has the model {self.name}, whose code is not in its file: "
            "give that market in Python, as jaxmv.load_policy(path, market=market)"
        )


def plain(value: Any) -> Any:
    """Numbers, arrays and pairs as JSON values. JSON has no infinity, so that becomes text."""
    if isinstance(value, eqx.Module):
        kind = next((name for name, each in _LIVES.items() if type(value) is each), None)
        if kind is None:
            raise TypeError(f"{type(value).__name__} cannot be saved: give it as a jaxmv.LifeTable")
        return {"kind": kind} | _fields(value)
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def any_market_to_json(market: Market) -> dict[str, Any]:
    """`market_to_json`, which also takes a user's own models."""
    models = {asset: getattr(market, asset) for asset in _ASSETS}
    known = type(None), Empirical, *MODELS.values()
    own = {asset: model for asset, model in models.items() if type(model) not in known}
    document = market_to_json(with_fields(market, **dict.fromkeys(own, GBM(0.0, 0.1))))
    for asset, model in own.items():
        unloaded = isinstance(model, UnloadedModel)
        document[asset] = {
            "model": "custom",
            "name": model.name if unloaded else type(model).__name__,
            "parameters": {name: float(value) for name, value in model.parameters.items()},
            "log_variance": model.variance if unloaded else float(model.log_variance(1.0)),
        }
    return document


def any_market_from_json(document: dict[str, Any]) -> Market:
    """The inverse of `any_market_to_json`, with an `UnloadedModel` for each of a user's own."""
    own = {a: document[a] for a in _ASSETS if (document.get(a) or {}).get("model") == "custom"}
    if not own:
        return market_from_json(document)
    stand_ins = {asset: {"model": "gbm", "mu": 0.0, "sigma": 0.1} for asset in own}
    market = market_from_json(document | stand_ins | {"correlation": None})
    models = {asset: _unloaded(fields) for asset, fields in own.items()}
    return with_fields(market, **models, correlation=document.get("correlation"))


def _unloaded(fields: dict[str, Any]) -> UnloadedModel:
    values = {name: float(value) for name, value in fields["parameters"].items()}
    mu, sigma, variance = values.pop("mu"), values.pop("sigma"), float(fields["log_variance"])
    return UnloadedModel(mu, sigma, str(fields["name"]), tuple(values.items()), variance)


def with_code(stored: Market, given: Market) -> Market:
    """The `stored` market with the models of the `given` one, which must be the same market."""
    if not isinstance(given, Market):
        raise TypeError(f"market={shown(given)} must be a jaxmv.Market")
    ours, theirs = _fingerprint(stored), _fingerprint(given)
    for name in ours | theirs:
        was, now = ours.get(name), theirs.get(name)
        numbers = isinstance(was, float) and isinstance(now, float)
        if not (math.isclose(was, now, rel_tol=_ROUNDING) if numbers else was == now):  # type: ignore[arg-type]
            raise ValueError(
                f"market has {name}={shown(now)}, but the policy was solved with {shown(was)}: "
                "give its own market here, and any other to simulate(..., market=)"
            )
    return with_fields(stored, stock=given.stock, bond=given.bond)


def _fingerprint(market: Market) -> dict[str, Any]:
    document = any_market_to_json(market)
    models = {asset: document[asset] for asset in _ASSETS if document.get(asset)}
    found = {asset: fields.get("name", fields["model"]) for asset, fields in models.items()}
    found |= {name: float(value) for name, value in market.parameters.items()}
    return found | {f"{a}.log_variance": m.get("log_variance") for a, m in models.items()}


def plan_to_json(plan: Plan) -> dict[str, Any]:
    """The arguments of `Plan`."""
    return _fields(plan) | ({"max_leverage": None} if np.isinf(plan.max_leverage) else {})


def plan_from_json(fields: dict[str, Any]) -> Plan:
    """The inverse of `plan_to_json`."""
    return Plan(**{name: _from_plain(value) for name, value in fields.items()})


def _from_plain(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {name: _from_plain(x) for name, x in value.items() if name != "kind"}
        return _LIVES[value["kind"]](**fields)
    if isinstance(value, list):
        return [_from_plain(item) for item in value]
    return math.inf if value == "inf" else value


def objective_to_json(objective: Objective | None) -> dict[str, Any] | None:
    """The kind of objective and its arguments. None is mean-variance."""
    if objective is None:
        return None
    if KINDS.get(objective.NAME or "") is not type(objective):
        raise TypeError(
            f"objective={type(objective).__name__} cannot be saved: give its class its own NAME"
        )
    return {"kind": objective.NAME} | {name: plain(x) for name, x in objective.parameters.items()}


def objective_from_json(fields: dict[str, Any] | None) -> Objective | None:
    """The inverse of `objective_to_json`."""
    if fields is None:
        return None
    if (kind := KINDS.get(fields["kind"])) is None:
        raise ValueError(
            f"objective.kind={shown(fields['kind'])} is unknown: upgrade jaxmv, or import the "
            "module that defines it"
        )
    return kind.from_parameters({name: x for name, x in fields.items() if name != "kind"})


def _fields(module: Any) -> dict[str, Any]:
    return {field.name: plain(getattr(module, field.name)) for field in dataclasses.fields(module)}
