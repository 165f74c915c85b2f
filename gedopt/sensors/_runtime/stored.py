"""The sensor.json format. Reading checks every field, since the file drives a plant."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gedopt._common import InputError
from gedopt.sensors._data.recipe import Input, Recipe
from gedopt.sensors._data.spans import span
from gedopt.sensors._runtime.bias import BiasUpdate
from gedopt.sensors._runtime.envelope import Envelope

if TYPE_CHECKING:
    from gedopt.sensors._runtime.sensor import Sensor

KIND = "gedopt sensor"
FORMAT = 1


def to_document(sensor: "Sensor") -> dict[str, Any]:
    """Return a sensor as plain JSON values."""
    recipe, envelope = sensor._recipe, sensor._envelope
    columns = (recipe.inputs, sensor._coef, envelope.low, envelope.high, envelope.centre)
    return {
        "kind": KIND,
        "format": FORMAT,
        "target": sensor.target,
        "method": sensor.method,
        "intercept": sensor.intercept,
        "inputs": [
            {"source": item.source, "lag": item.lag}
            | dict(zip(("coefficient", "min", "max", "mean"), map(float, numbers), strict=True))
            for item, *numbers in zip(*columns, strict=True)
        ],
        "tags": list(recipe.tags),
        "derived": [{"name": name, "expression": text} for name, text in recipe.derived.items()],
        "window": recipe.window,
        "delay": sensor._delay,
        "row_seconds": sensor._step,
        "bias_update": {
            "gain": sensor._update.gain,
            "tolerance": sensor._update.tolerance,
            "turnaround": sensor._turnaround,
        },
        "interval": {
            "sigma": sensor.sigma,
            "sigma_updated": sensor._sigma_updated,
            "dof": sensor._dof,
            "rows": envelope.rows,
            "leverage_limit": envelope.limit,
            "whitening": envelope.whitening.tolist(),
        },
        "plant": None if recipe.plant is None else recipe.plant.to_document(),
    }


def from_document(document: Any, source: str) -> dict[str, Any]:
    """Return the fields of the sensor that a parsed file describes."""
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise InputError(
            f"{source} is not a sensor file. Give the sensor.json that "
            "`gedopt sensor design -o DIR` wrote."
        )
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"{source} has sensor format {version}, and this gedopt reads up to format {FORMAT}. "
            "Upgrade gedopt to use it."
        )
    try:
        if version != FORMAT:
            raise ValueError("'format' is not a known version")
        return _fields(document)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(
            f"The sensor file {source} is damaged: {str(error).rstrip('.')}. Restore it from a "
            "copy, or design the sensor again."
        ) from None


def _fields(document: dict[str, Any]) -> dict[str, Any]:
    inputs = _get(document, "inputs", list)
    update, interval = _get(document, "bias_update", dict), _get(document, "interval", dict)
    coef, low, high, centre = (
        np.array([_number(item, key) for item in inputs])
        for key in ("coefficient", "min", "max", "mean")
    )
    whitening = np.array(_get(interval, "whitening", list), dtype=float)
    if whitening.size != len(inputs) ** 2 or not np.isfinite(whitening).all():
        raise ValueError(f"'whitening' does not fit the {len(inputs)} inputs")
    if (low > high).any():
        raise ValueError("an input's 'min' is above its 'max'")
    rows, limit = int(_number(interval, "rows", 1)), _number(interval, "leverage_limit", 0)
    return {
        "target": _get(document, "target", str),
        "method": _get(document, "method", str),
        "intercept": _number(document, "intercept"),
        "sigma": _number(interval, "sigma", 0),
        "_coef": coef,
        "_sigma_updated": _number(interval, "sigma_updated", 0),
        "_dof": int(_number(interval, "dof", 1)),
        "_recipe": _recipe(document, inputs),
        "_envelope": Envelope(low, high, centre, whitening.reshape(2 * coef.shape), rows, limit),
        "_update": BiasUpdate(_number(update, "gain"), _number(update, "tolerance")),
        "_step": _number(document, "row_seconds", 0),
        "_delay": _span(document, "delay"),
        "_turnaround": _span(update, "turnaround"),
    }


def _recipe(document: dict[str, Any], inputs: list[Any]) -> Recipe:
    tags = _get(document, "tags", list)
    if not all(isinstance(tag, str) for tag in tags):
        raise ValueError("'tags' holds something other than text")
    plant = _get(document, "plant", dict | None)
    if plant is not None:
        from gedopt.flowsheet import Plant

        plant = Plant.from_document(plant)
    recipe = Recipe(
        tags=tuple(tags),
        inputs=tuple(Input(_get(item, "source", str), _span(item, "lag")) for item in inputs),
        derived={
            _get(item, "name", str): _get(item, "expression", str)
            for item in _get(document, "derived", list)
        },
        window=_span(document, "window"),
        plant=plant,
    )
    for name in recipe.derived:
        recipe.operands(name)
    for item in recipe.inputs:
        if recipe.resolve(item.source, "an input") != item.source:
            raise ValueError(f"the input '{item.source}' is not written as in 'tags'")
    return recipe


def _get(part: Any, key: str, kind: Any) -> Any:
    if not isinstance(part, dict) or key not in part:
        raise ValueError(f"'{key}' is missing")
    if not isinstance(part[key], kind) or isinstance(part[key], bool):
        raise ValueError(f"'{key}' cannot be {str(part[key])[:30]!r}")
    return part[key]


def _number(part: Any, key: str, least: float = -math.inf) -> float:
    value = float(_get(part, key, int | float))
    if not (math.isfinite(value) and value >= least):
        raise ValueError(f"'{key}' cannot be {value}")
    return value


def _span(part: Any, key: str) -> int | str:
    return span(_get(part, key, int | str), key)
