"""Dense products, all on scipy's BLAS.

numpy and scipy each ship a BLAS with its own thread pool, and a loop that alternates between them
runs two to three times slower than one that stays with either. The Cython kernels can only call
scipy's, so the hot paths use these functions in place of ``@``.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from .._util.typing import Array

EPS = float(np.finfo(np.float64).eps)
# How many numbers a temporary may hold and still stay in cache.
CHUNK = 1 << 17


def dot(a: Array, b: Array) -> float:
    """The inner product of two arrays of one shape."""
    if a.ndim == 2:
        return float(np.einsum("ij,ij->", a, b))
    if a.size > 10_000:
        # BLAS would wake its threads, which costs more than they save.
        return float(np.einsum("i,i->", a.ravel(), b.ravel()))
    return float(blas.ddot(a.ravel(), b.ravel())) if a.size else 0.0


def _operand(a: Array) -> tuple[Array, int]:
    """`a` or its transpose, whichever BLAS can read in place, and whether it is the transpose."""
    return (a, 0) if a.flags.f_contiguous else (a.T, 1)


def matmul(a: Array, b: Array) -> Array:
    """``a @ b`` in float64, for a matrix `a`. A matrix result is in Fortran order."""
    if a.size == 0 or b.size == 0:
        return np.zeros(a.shape[:1] + b.shape[1:])
    left, flip_left = _operand(a)
    if b.ndim == 1:
        return blas.dgemv(1.0, left, b, trans=flip_left)
    right, flip_right = _operand(b)
    return blas.dgemm(1.0, left, right, trans_a=flip_left, trans_b=flip_right)


def column_means(values: Array, weights: Array) -> Array:
    """The weighted mean of each column. A vector counts as one column."""
    return matmul(values.reshape(len(weights), -1).T, weights)


def solve_semidefinite(gram: Array, rhs: Array, pivot: float = 1e-12) -> tuple[Array, int]:
    """Solve normal equations, and give the rank. Unknowns with a smaller `pivot` stay at zero."""
    solution = np.zeros(rhs.shape)
    if len(gram) == 0:
        return solution, 0
    diagonal = gram.diagonal()
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    # The slope breaks ties between equal pivots by index, where rounding would otherwise decide.
    unit *= 1 - 1e-6 * np.arange(len(unit), dtype=np.intp) / len(unit)
    factor, order, rank, _ = lapack.dpstrf(gram * unit * unit[:, None], tol=pivot)
    if rank:
        kept = order[:rank] - 1
        scaled = lapack.dpotrs(factor[:rank, :rank], (rhs[kept].T * unit[kept]).T)[0]
        solution[kept] = (scaled.T * unit[kept]).T
    return solution, int(rank)


def is_semidefinite(matrix: Array, size: Array) -> bool:
    """Whether `matrix`, which is overwritten, is semidefinite up to rounding of its `size`."""
    matrix.flat[:: len(matrix) + 1] += 1e-9 * size + np.finfo(np.float64).tiny
    return bool(lapack.dpotrf(matrix.T, overwrite_a=1, clean=0)[1] == 0)
