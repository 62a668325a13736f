"""A dented surface in closed form, and finite differences that know nothing of the library."""

import numpy as np

POLES = np.array([[0.0, 0, 1], [0, 0, -1], [1, 0, 0]])


def unit(v):
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def directions(count, seed=0):
    """Both poles, a point of the equator, and random others."""
    return np.vstack([POLES, unit(np.random.default_rng(seed).standard_normal((count, 3)))])


def dented(x, t=0.0):
    """A polynomial radius of degree 4, with no symmetry, that changes in time."""
    dent = ((1 + x @ [0.36, -0.48, 0.8]) / 2) ** 4
    return 100 + 8 * x[:, 0] * x[:, 1] + 5 * x[:, 2] + (3 - 20 * dent) * t - 35 * dent


def position(x, t=0.0):
    return dented(x, t)[:, None] * x


def along(function, x, tangent, step=1e-5):
    """The derivative of a function of the direction, along a tangent of the unit sphere."""
    return (function(unit(x + step * tangent)) - function(unit(x - step * tangent))) / (2 * step)


def oblique_tangents(x):
    first = unit(np.cross(x, [0.3, -0.5, 0.7]))
    return first, np.cross(x, first)


def area_vector(x, t=0.0):
    """The normal times the area element."""
    return np.cross(*(along(lambda y: position(y, t), x, e, 1e-4) for e in oblique_tangents(x)))


def relative_error(value, truth):
    return np.linalg.norm(value - truth) / np.linalg.norm(truth)


def tangential_error(estimate, truth, normals):
    miss = estimate - truth
    return np.linalg.norm(miss - (miss * normals).sum(axis=1)[:, None] * normals, axis=1)


def embryo_errors(motion, embryo, t=0):
    centres = embryo.centres(t)
    normals = embryo.surface(t).geometry(unit(centres - embryo.origin)).normal
    return tangential_error(motion.velocity(t, centres), embryo.displacements(t), normals)
