"""Three BLAS routines that work in place on parts of row-major arrays, without the GIL.

NumPy would copy, and SciPy's wrappers hold the GIL. BLAS is column-major, so it sees each array
transposed; rows may be strided, but each must be contiguous.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from .._checks import Array
from .compiled import kernel

if sys.byteorder != "little":
    raise ImportError("Sphereflow needs a little-endian processor, such as x86 or ARM.")


def _routine(name: str, arguments: int) -> Any:
    """Link by name and not by address, so that its callers can be cached."""
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    binding.add_symbol(f"sphereflow_{name}", address)
    return types.ExternalFunction(f"sphereflow_{name}", types.void(*[types.voidptr] * arguments))


_dsyrk, _dgemm, _dtrsm = _routine("dsyrk", 10), _routine("dgemm", 13), _routine("dtrsm", 11)
_L, _N, _R, _T = (np.array([ord(letter)], np.uint8) for letter in "LNRT")
_ZERO, _ONE, _MINUS_ONE = (np.array([value]) for value in (0.0, 1.0, -1.0))


@kernel
def _sizes(a: Array) -> tuple[np.ndarray, ...]:
    """Rows, columns and row stride, each by reference as Fortran wants them.

    A BLAS has integers of 32 or of 64 bits. With the low bytes first, both read these alike.
    """
    sizes = np.array([a.shape[0], a.shape[1], max(a.strides[0] // 8, a.shape[1], 1)], np.int64)
    return sizes[0:1], sizes[1:2], sizes[2:3]


# fmt: off
@kernel
def gram(a: Array) -> Array:
    """The upper triangle of aᵀa. The rest is left unset."""
    (k, n, step), out = _sizes(a), np.empty((a.shape[1], a.shape[1]))
    _dsyrk(_L.ctypes, _N.ctypes, n.ctypes, k.ctypes, _ONE.ctypes, a.ctypes, step.ctypes,
           _ZERO.ctypes, out.ctypes, n.ctypes)
    return out


@kernel
def subtract_product(a: Array, b: Array, c: Array) -> None:
    """Subtract aᵀb from the top left corner of c."""
    (k, m, a_step), (_, n, b_step), (_, _, c_step) = _sizes(a), _sizes(b), _sizes(c)
    _dgemm(_N.ctypes, _T.ctypes, n.ctypes, m.ctypes, k.ctypes, _MINUS_ONE.ctypes, b.ctypes,
           b_step.ctypes, a.ctypes, a_step.ctypes, _ONE.ctypes, c.ctypes, c_step.ctypes)


@kernel
def divide(r: Array, b: Array) -> None:
    """b becomes r⁻ᵀb, for an upper triangular r."""
    (m, n, b_step), (_, _, r_step) = _sizes(b), _sizes(r)
    _dtrsm(_R.ctypes, _L.ctypes, _T.ctypes, _N.ctypes, n.ctypes, m.ctypes, _ONE.ctypes, r.ctypes,
           r_step.ctypes, b.ctypes, b_step.ctypes)
# fmt: on
