"""Fitted models as JSON. Loading factorises the system again but estimates nothing."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.files import atomic_write
from simopt.kriging import arrays
from simopt.kriging.arrays import Array
from simopt.kriging.estimation import Estimate
from simopt.kriging.fitted import State
from simopt.kriging.fitting import Fit
from simopt.kriging.noise import Noise, NoiseSurface
from simopt.kriging.sample import Observations, check_size
from simopt.kriging.surface import Process, Surface
from simopt.kriging.transforms import TRANSFORMS
from simopt.kriging.trend import Trend

KIND, FORMAT = "simopt.Kriging", 1


def encode(options: dict[str, Any], state: State) -> dict[str, Any]:
    fit, noise = state.fit, state.fit.noise.surface
    plain = {name: np.asarray(value).tolist() for name, value in options.items()}
    if isinstance(plain["length_scale"], list):  # JSON has no infinity.
        plain["length_scale"] = [scale if scale < np.inf else None for scale in plain["length_scale"]]
    return {
        "kind": KIND,
        "format": FORMAT,
        "options": plain,
        "names": state.names,
        "X": state.X.tolist(),
        "y": state.y.tolist(),
        "counts": state.counts.tolist(),
        "inputs": fit.inputs.tolist(),
        "transform": fit.transform,
        "offset": state.offset,
        "nugget": fit.estimate.nugget,
        "slope_nugget": fit.estimate.slope_nugget,
        "surface": _encode_surface(fit.surface),
        "noise_level": noise.level.tolist(),
        "noise_shape": None if noise.shape is None else _encode_surface(noise.shape),
    }


def _encode_surface(surface: Surface) -> dict[str, Any]:
    process, data = surface.process, surface.data
    return {
        "kernel": process.kernel_name,
        "exponent": process.exponent,
        "length_scale": process.length_scale.tolist(),
        "variance": process.variance,
        "mean": process.mean,
        "trend": process.trend.degree,
        "center": process.trend.center.tolist(),
        "span": process.trend.span.tolist(),
        "X": data.X.tolist(),
        "values": data.values.tolist(),
        "noise": data.noise.tolist(),
    }


def decode(saved: Any, source: str) -> tuple[dict[str, Any], State]:
    if not isinstance(saved, dict) or saved.get("kind") != KIND:
        raise InputError(f"{source} is not a saved Kriging model. Such a model comes from Kriging.save.")
    version = saved.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{source} has format {version}, but this version of simopt reads up to {FORMAT}. Upgrade simopt."
        )
    try:
        _require(version == FORMAT, "format")
        options = dict(saved["options"])
        if isinstance(options["length_scale"], list):
            options["length_scale"] = [
                np.inf if scale is None else scale for scale in options["length_scale"]
            ]
        return options, _decode_state(saved)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{source} is damaged ({cause}). Restore it, or fit the model again.") from None


def _require(valid: Any, key: str) -> None:
    if not valid:
        raise ValueError(f"{key!r} is not valid")


def _array(saved: dict[str, Any], key: str, *shape: int, least: float = -np.inf) -> Array:
    values = arrays.numbers(saved[key], repr(key))
    _require(values.shape == shape and (values >= least).all(), key)
    return values


def _decode_state(saved: dict[str, Any]) -> State:
    X, names = arrays.table(saved["X"]), saved["names"]
    n, d = X.shape
    inputs = _array(saved, "inputs", len(saved["inputs"]), least=0).astype(np.intp)
    _require(inputs.max() < d, "inputs")
    _require(
        names is None or (isinstance(names, list) and [type(name) for name in names] == [str] * d), "names"
    )
    _require(saved["transform"] in TRANSFORMS, "transform")
    surface = _decode_surface(saved["surface"], len(inputs))
    _require(len(surface.data.X) == n, "surface")
    q = surface.data.values.shape[1]
    shape = None if saved["noise_shape"] is None else _decode_surface(saved["noise_shape"], len(inputs))
    noise = Noise(NoiseSurface(_array(saved, "noise_level", q, q), shape))
    nuggets = (float(_array(saved, key, least=0)) for key in ("nugget", "slope_nugget"))
    fit = Fit(inputs, saved["transform"], Estimate(surface.process, *nuggets), surface, noise)
    counts = _array(saved, "counts", n, least=1).astype(np.intp)
    return State(fit, X, _array(saved, "y", n), counts, names, float(_array(saved, "offset")))


def _decode_surface(saved: dict[str, Any], d: int) -> Surface:
    n, q, degree = len(saved["X"]), len(saved["values"][0]), saved["trend"]
    check_size(n, q)
    trend = Trend(degree, _array(saved, "center", d), _array(saved, "span", d, least=0))
    _require(trend.size <= n * q, "trend")
    process = Process(
        kernel_name=saved["kernel"],
        exponent=None if saved["exponent"] is None else float(_array(saved, "exponent", least=0)),
        length_scale=_array(saved, "length_scale", d, least=5e-324),
        variance=float(_array(saved, "variance", least=5e-324)),
        trend=trend,
        mean=float(_array(saved, "mean")),
    )
    _require(q == 1 or (q == d + 1 and process.kernel.smooth), "values")
    data = Observations(
        _array(saved, "X", n, d), _array(saved, "values", n, q), _array(saved, "noise", n, q, q)
    )
    return Surface(process, data)


def write(saved: dict[str, Any], path: Path) -> None:
    with atomic_write(path, _cannot_save) as stream:
        stream.write(json.dumps(saved, allow_nan=False) + "\n")


def _cannot_save(path: Path, cause: object) -> InputError:
    return InputError(f"Cannot save the model as {path}: {cause}. Choose another path.")


def read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path} is damaged, or is not a saved model: it is not JSON. Restore it, or fit again."
        ) from None
