"""The Python interface: `restore` and its `Result`."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from minsurf_cli.arrays import Array
from minsurf_cli.errors import InputError, SettingError
from minsurf_cli.estimate.data_range import declared_range, infer_data_range
from minsurf_cli.model.observation import Observation
from minsurf_cli.model.psf import normalise, off_centre_warning
from minsurf_cli.pipeline.run import restore_planes
from minsurf_cli.resources import Resources
from minsurf_cli.settings.schema import SETTINGS, JobSettings, RunSettings
from minsurf_cli.system.machine import usable_cores


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A restored image, how the solver ended, and the values that it used."""

    image: Array
    iterations: int
    converged: bool
    energy: float
    error_bound: float | None
    lam: float | None
    alpha: float | None
    sigma: float | None
    data_range: float
    backend: str


def restore(
    image: ArrayLike,
    *,
    lam: float | str = "auto",
    alpha: float | None = None,
    sigma: float | str | None = "auto",
    blur: ArrayLike | Mapping[str, float] | PathLike[str] | None = None,
    boundary: str = "free",
    channel_axis: int | None = None,
    color: str | None = None,
    mask: ArrayLike | PathLike[str] | None = None,
    data_range: float | None = None,
    method: str = "pdm",
    stop: str | None = None,
    accuracy: float | None = None,
    tol: float = RunSettings.tol,
    max_iter: int | None = None,
    dt: float | None = None,
    backend: str = "auto",
    jobs: int | None = None,
    max_memory: int | str | None = None,
) -> Result:
    """Minimise λ/2·‖Ku − f‖² + Σ sqrt(α + |∇u|²) for the image f.

    The keywords are the settings of docs/settings.md, with `lam` for `lambda`. `blur` and `mask`
    also take arrays, and `max_memory` bounds the solver alone. `channel_axis` names the axis of
    colours. The last two of the other axes are rows and columns; any before them make a stack,
    whose planes share λ.

    `image` is never changed. The result is a float array of its shape, on its scale, not clipped.
    A wrong argument raises ValueError.

    >>> import numpy as np
    >>> clean = np.kron([[60.0, 180.0], [180.0, 60.0]], np.ones((32, 32)))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    >>> result = restore(noisy, lam=0.04, data_range=255)
    >>> result.converged and result.error_bound <= 0.25
    True
    >>> bool(np.sqrt(np.mean((result.image - clean) ** 2)) < 5)
    True
    """
    arguments = dict(locals())
    given = {
        setting.attribute: setting.parse(arguments[setting.attribute])
        for setting in SETTINGS.values()
        if setting.attribute in arguments and setting.name not in ("blur", "mask")
    }
    resources = Resources(given.pop("jobs") or usable_cores(), memory=given.pop("max_memory"))
    settings = RunSettings(**given)

    array = np.asarray(image)
    white = settings.data_range or declared_range(array.dtype)
    if hasattr(image, "mask") and isinstance(image, np.ma.MaskedArray):  # np.ma loads late
        array = np.where(np.ma.getmaskarray(image), np.nan, array)
    planes = _as_planes(array, channel_axis)
    indices = list(np.ndindex(planes.shape[:-3]))
    white = white or infer_data_range([planes[index] for index in indices])
    kernel, missing = _kernel(blur), _missing(mask, planes.shape[:-1])
    observations = [
        Observation(
            planes[index],
            white,
            None if missing is None else missing[index][..., None],
            rgb=planes.shape[-1] == 3,
        )
        for index in indices
    ]
    restored = np.empty(array.shape, np.result_type(array.dtype, np.float32))
    canvases = _as_planes(restored, channel_axis)
    done = restore_planes(
        observations, settings, kernel, lambda i: nullcontext(canvases[indices[i]]), resources
    )
    outcome, spec = done.outcome, done.specs[0]
    return Result(
        image=restored,
        iterations=outcome.iterations,
        converged=outcome.converged,
        energy=outcome.energy,
        error_bound=outcome.error_bound,
        lam=spec.model.lam,
        alpha=spec.model.alpha,
        sigma=spec.sigma,
        data_range=white,
        backend=spec.solver.backend,
    )


def _as_planes(array: Array, channel_axis: int | None) -> Array:
    """A view whose last axes are rows, columns and channels."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"image holds {array.dtype}: give an array of real numbers")
    if array.ndim < (2 if channel_axis is None else 3) or not array.size:
        raise InputError(
            f"image has shape {array.shape}: give rows and columns, besides any channel_axis"
        )
    if channel_axis is not None:
        if not -array.ndim <= channel_axis < array.ndim:
            raise SettingError(f"channel_axis {channel_axis} is no axis of shape {array.shape}")
        return np.moveaxis(array, channel_axis, -1)
    if array.ndim > 2 and array.shape[-1] <= 4:
        raise InputError(f"image has shape {array.shape}: pass channel_axis=-1 if it is in colour")
    return array[..., None]


def _kernel(blur: Any) -> Array | None:
    if blur is None or isinstance(blur, str | Mapping | PathLike):
        if (named := SETTINGS["blur"].parse(blur)) is None:
            return None
        from minsurf_cli.files.psf import load_kernel

        kernel = load_kernel(named)
    else:
        kernel = normalise(blur, "blur")
    if warning := off_centre_warning(kernel):
        warnings.warn(warning, stacklevel=3)
    return kernel


def _missing(mask: Any, shape: tuple[int, ...]) -> Array | None:
    if mask is None:
        return None
    if isinstance(mask, str | PathLike):
        from minsurf_cli.files.images import read_image

        planes = read_image(Path(mask), JobSettings.max_pixels).planes
        masks = [plane.pixels[:, :].any(axis=2) for plane in planes]
        mask = masks[0] if len(masks) == 1 else masks
    missing = np.asarray(mask) != 0
    if missing.shape not in (shape, shape[-2:]):
        raise SettingError(f"mask has shape {missing.shape}: give one of shape {shape[-2:]}")
    return np.broadcast_to(missing, shape)
