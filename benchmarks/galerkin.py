"""Assembly and solve at the paper's size, against the machine's rate for a large matrix product."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial

import numpy as np
from scipy import linalg, sparse

from sphereflow_lib import laws
from sphereflow_lib._kernels import cholesky
from sphereflow_lib._kernels.compiled import serial_blas
from sphereflow_lib.assembly import System, assemble
from sphereflow_lib.basis import ZonalBasis
from sphereflow_lib.solving import band_order, solve
from sphereflow_lib.sphere import Cap, cap_cubature, icosahedral_centres
from sphereflow_lib.surface import Surface

from .measuring import peak_megabytes, print_table, seconds

CUBATURE, CENTRES = cap_cubature(400), icosahedral_centres(5)
SURFACE = Surface.from_function(lambda x: 365 - 40 * x[:, 0] * x[:, 2] ** 3, 10)


def assemble_law(law: str) -> tuple[ZonalBasis, System]:
    """All that follows the images: geometry, the matrix's pattern, the terms and their sum."""
    basis, geometry = ZonalBasis(CENTRES), SURFACE.geometry(CUBATURE.points)
    # The work does not depend on the image's values.
    f = 0.5 + 0.5 * np.sin(60 * CUBATURE.points).prod(axis=1)
    gradient, s = geometry.project(0.05 * np.cos(60 * CUBATURE.points)), laws.spatial_weight(f)
    terms = [0.1 * laws.smoothness(geometry, s), 1e-3 * laws.magnitude(geometry, s)]
    if law == "mass":
        terms += [
            laws.mass(geometry, gradient, f / 9, f, 1.0),
            1e-3 * laws.compression(geometry, s),
        ]
    else:
        terms += [laws.brightness(geometry, gradient, f / 9)]
    return basis, assemble(basis, CUBATURE, *terms)


def both_steps(law: str) -> None:
    solve(*assemble_law(law))


def beside_scipy(name: str, cap: Cap) -> Iterator[list[object]]:
    """Our factorisation, which fills its own panels, against LAPACK's on a band already filled."""
    basis, rule = ZonalBasis(icosahedral_centres(5, cap)), cap_cubature(400, cap)
    system = assemble(basis, rule, laws.smoothness(SURFACE.geometry(rule.points)))
    order, width = band_order(basis)
    fields = (2 * order[:, None] + np.arange(2)).ravel()
    lower = sparse.tril(system.matrix.tocsr()[fields][:, fields]).tocoo()
    band = np.zeros((width + 1, len(basis)), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    ours = partial(cholesky.solve_banded, system.matrix, system.rhs, order)
    theirs = partial(linalg.solveh_banded, band, system.rhs, lower=True, check_finite=False)
    for machine, code in {"idle": "pass", "beside a busy process": "while True: pass"}.items():
        with subprocess.Popen([sys.executable, "-c", code]) as other:
            try:
                times = [seconds(ours, 3)]
                for threads in (nullcontext, serial_blas):
                    with threads():
                        times.append(seconds(theirs, 3))
            finally:
                other.kill()
        yield [f"{name}, {machine}", *times]


def main() -> None:
    square = np.random.default_rng(0).standard_normal((3000, 3000))
    rate = 2 * 3000**3 / seconds(lambda: square @ square)
    print(f"A product of two 3000 × 3000 matrices runs at {rate / 1e9:.0f} GFlop/s.\n")

    def timed(work: Callable[[], object], flops: float) -> str:
        time = seconds(work)
        return f"{time:.2f} s, {flops / 1e9:.0f} GFlop, {flops / time / rate:.0%}"

    rows = []
    for law in ("brightness", "mass"):
        basis, system = assemble_law(law)
        patches = basis._patches(CUBATURE.points)
        fields = 2.0 * np.diff(patches.centre_start)
        products = 6 * np.diff(patches.point_start) @ fields**2
        panels = cholesky._panels(system.matrix, band_order(basis)[0])
        elimination = sum(
            ((p.shape[1] - np.arange(len(p), dtype=float)) ** 2).sum() for p in panels
        )
        assembly = timed(partial(assemble_law, law), products)
        solution = timed(partial(solve, basis, system), elimination)
        total, memory = seconds(partial(both_steps, law)), peak_megabytes(both_steps, law)
        rows.append([law, assembly, solution, f"{total:.2f} s", f"{memory:.0f} MB"])
    print(f"{len(basis)} unknowns, {len(CUBATURE)} points; time, work, and share of that rate.\n")
    print_table(["law", "assembly", "solve", "both", "peak memory"], rows)
    solvers = [*beside_scipy("hemisphere", Cap()), *beside_scipy("sphere", Cap(angle=np.pi))]
    print_table(["solve, s", "ours", "`solveh_banded`", "the same, on one thread"], solvers)
