"""The refined method, from measuring a nucleus to the total velocity (chapter 13)."""

from typing import Any

import numpy as np

from . import fitting, robust
from ._checks import Array
from .io.recordings import Recording
from .method import Plan
from .refinement import MeshField, refine
from .scales import measure_recording
from .settings import Settings
from .surface import Surface

# Lengths are in nucleus widths.
_DETECTION_BLUR = 0.17  # merges a nucleus's speckle into one peak, and keeps neighbours apart
_MESH_SPACING = 0.5  # lets touching nuclei move differently
_BAND_MARGIN = 0.7  # half a nucleus, and its blurred edge
_WIDEST_BAND = 0.6  # of the radius; nearer the origin, rays crowd together
_DEGREE_PER_ROOT_CELL = 0.7  # (degree + 1)² coefficients are then about half as many as the cells
_DEGREES = (2, 14)  # from an ellipsoid to a narrow groove
_BETA1_PER_CELL = 0.5  # smooths the radius over two or three frames, however many cells there are


def defaults(law: str) -> dict[str, Any]:
    """α₀ has no unit and intensities are scaled from the data, so one value suits any specimen."""
    return (
        dict.fromkeys(["intensity_range", "nucleus_size", "detection_sigma", "origin", "cap"])
        | dict.fromkeys(["degree", "beta0", "beta1", "half_width", "spacing"])
        | {"detection_threshold": 0.25, "sobolev_order": 3.0, "band_samples": 40}
        # Anchoring makes each nucleus rigid, while the mass law must let it swell and shrink.
        | {"blur": 0.2, "pyramid_levels": 3, "warps": 3, "anchor": law == "brightness"}
        | {"alpha0": 0.05, "alpha1": 0.0, "alpha2": 0.0, "s": "image"}
    )


def choose_scales(recording: Recording, settings: Settings) -> Settings:
    """A nucleus's brightness and size, which are the units of all other settings."""
    if settings.intensity_range is None or settings.nucleus_size is None:
        settings = settings._choose(**vars(measure_recording(recording)))
    size = np.array(settings.nucleus_size)
    sigma = _DETECTION_BLUR * size / recording.voxel_size
    return settings._choose(detection_sigma=sigma, spacing=_MESH_SPACING * np.median(size))


def fit(centres: list[Array], settings: Settings) -> tuple[Settings, list[Surface]]:
    """Fit the layer without its stray points, and choose a band and a cap that hold it whole."""
    if settings.origin is None:
        settings = settings._choose(origin=robust.trimmed_sphere(np.vstack(centres))[0])
    offsets = [points - settings.origin for points in centres]
    count = sum(map(len, centres)) / len(centres)
    degree = int(np.clip(round(_DEGREE_PER_ROOT_CELL * count**0.5), *_DEGREES))
    settings = settings._choose(degree=degree, beta1=_BETA1_PER_CELL * count)
    weights = robust.layer_weights(offsets, np.median(settings.nucleus_size), settings.degree)
    if settings.beta0 is None:
        layer = (offsets, weights, settings.degree, settings.sobolev_order)
        settings = settings._choose(beta0=robust.cross_validate_beta0(*layer))
    surfaces = fitting.fit_surfaces(offsets, **settings._of_surface(), weights=weights)

    in_layer = np.concatenate(weights) > 0
    cells, size = np.vstack(offsets)[in_layer], max(settings.nucleus_size)
    radius = np.median(np.linalg.norm(cells, axis=1))
    misfit = abs(np.concatenate(robust.radial_misfits(offsets, surfaces))[in_layer])
    half_width = min((np.quantile(misfit, 0.95) + _BAND_MARGIN * size) / radius, _WIDEST_BAND)
    cap = robust.occupied_cap(cells, size / radius)
    return settings._choose(half_width=half_width, cap=cap), surfaces


def estimate(plan: Plan, recording: Any, t: int) -> MeshField:
    """Warp the second volume onto the first, from coarse to fine."""
    return refine(plan, recording[t], recording[t + 1], t)


def velocity(plan: Plan, flow: MeshField, t: int, directions: Array) -> Array:
    """The flow is the total displacement already."""
    return flow(directions)


def confidence(flow: MeshField, directions: Array) -> Array:
    return flow.mesh.interpolate(flow.confidence, directions).clip(0, 1)
