"""Compiled loops for the product covariance. NumPy would need a pass over memory for each operation.

Coordinates are (d, n), already warped and divided by the length scales. `shape` holds the four
coefficients of a `DampedPolynomial`.
"""

from __future__ import annotations

import numpy as np

from dfk_core.compiling import compiled
from dfk_core.kriging.kernels import Array

Shape = tuple[float, float, float, float]

# Rows are padded to whole vector registers, so that no short row falls back to scalar code.
PAD = 16
# Past this many ranges from the data every correlation has vanished, and squares must not overflow.
_FAR = 1e6

_compiled = compiled(error_model="numpy", fastmath={"contract", "nnan", "nsz"})
_summing = compiled(error_model="numpy", fastmath={"contract", "nnan", "nsz", "reassoc"})


@_compiled
def _decay(t: float) -> float:
    """exp(-t) for t >= 0, to a unit in the last place. The C library's does not vectorise."""
    t = min(t, 60.0)
    shifted = 6755399441055744.0 - t * 1.4426950408889634  # 1.5 * 2^52 rounds to an integer
    k = shifted - 6755399441055744.0
    x = (-t - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    x2 = x * x
    x4 = x2 * x2
    low = (1 / 2 + x * (1 / 6)) + x2 * (1 / 24 + x * (1 / 120))
    middle = (1 / 720 + x * (1 / 5040)) + x2 * (1 / 40320 + x * (1 / 362880))
    high = (1 / 3628800 + x * (1 / 39916800)) + x2 * (1 / 479001600)
    series = 1.0 + (x + x2 * (low + x4 * (middle + x4 * high)))
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@_compiled
def coordinates(points: Array, warps: Array, scales: Array) -> Array:
    """log(1 + u (e^c - 1)) / c for points u (n, d), over the scales. Near its pole the tangent takes over.

    A factor that spans a ratio of e^c is thereby put on a log scale; -c mirrors that, and 0 is no warp.
    """
    out = np.empty((points.shape[1], points.shape[0]))
    for j in range(points.shape[1]):
        c = warps[j] if abs(warps[j]) > 1e-12 else 1e-12
        growth = np.expm1(c)
        floor = 0.5 * min(np.exp(c), 1.0) - 1.0
        for i in range(points.shape[0]):
            stretched = growth * min(max(points[i, j], -_FAR), _FAR)
            safe = max(stretched, floor)
            out[j, i] = (np.log1p(safe) + (stretched - safe) / (1.0 + safe)) / (c * scales[j])
    return out


@_compiled
def bends(points: Array, x: Array, warps: Array, scales: Array) -> Array:
    """The derivative (d, n) by the warp of the coordinates `x` of points within the unit cube."""
    out = np.empty_like(x)
    for j in range(len(x)):
        c, growth = warps[j], np.expm1(warps[j])
        for i in range(len(points)):
            u = points[i, j]
            if abs(c) < 1e-6:
                out[j, i] = 0.5 * u * (1.0 - u) / scales[j]
            else:
                out[j, i] = (u * (1.0 + growth) / ((1.0 + growth * u) * scales[j]) - x[j, i]) / c
    return out


@_compiled
def _exponentials(x: Array, shape: Shape) -> Array:
    """exp(a x) and exp(-a x) as (d, 2, n), or (d, 2, 0) where they are of no use or could overflow.

    Without a square in the exponent, a pair's decay is a product of these, and needs no exp of its own.
    """
    usable = shape[3] == 0.0
    for value in x.flat:
        usable = usable and abs(shape[2] * float(value)) < 300.0
    out = np.empty((x.shape[0], 2, x.shape[1] if usable else 0))
    for j in range(out.shape[0]):
        for i in range(out.shape[2]):
            out[j, 0, i] = np.exp(shape[2] * x[j, i])
            out[j, 1, i] = 1.0 / out[j, 0, i]
    return out


@_compiled
def _padded_start(i: int, n: int) -> int:
    return max(n - (n - i + PAD - 1) // PAD * PAD, 0)


@_compiled
def correlations(a: Array, b: Array, shares: Array, shape: Shape, triangle: bool) -> Array:
    """The matrix (n_a, n_b). With `triangle`, entries left of the diagonal are left unfinished."""
    p, q, linear, square = shape
    out, of_a, of_b = np.ones((a.shape[1], b.shape[1])), _exponentials(a, shape), _exponentials(b, shape)
    for i in range(a.shape[1]):
        start = _padded_start(i, b.shape[1]) if triangle else 0
        row = out[i, start:]
        for j in range(a.shape[0]):
            here, others, share = a[j, i], b[j, start:], shares[j]
            if of_a.size and of_b.size:
                up, down, ups, downs = of_a[j, 0, i], of_a[j, 1, i], of_b[j, 0, start:], of_b[j, 1, start:]
                for k in range(len(row)):
                    r, decay = abs(here - others[k]), min(up * downs[k], down * ups[k])
                    row[k] *= (1.0 - share) + share * (1.0 + r * (p + q * r)) * decay
                continue
            for k in range(len(row)):
                r = abs(here - others[k])
                kernel = (1.0 + r * (p + q * r)) * _decay(r * (linear + square * r))
                row[k] *= (1.0 - share) + share * kernel
    return out


@_summing
def derivatives(
    x: Array, bend: Array, shares: Array, shape: Shape, matrix: Array, precision: Array, dual: Array
) -> tuple[Array, Array]:
    """tr(P dK) as (3, d) and dK dual as (3, d, n), for each log length scale, logit share and warp.

    `bend` is the coordinates' derivative by the warp. `matrix` and `precision` are read above the diagonal.
    """
    p, q, linear, square = shape
    d, n = x.shape
    traces, products = np.zeros((3, d)), np.zeros((3, d, n))
    row, weight, decays, of_x = np.zeros(n), np.zeros(n), np.zeros(n), _exponentials(x, shape)
    by_scale, by_share, by_warp = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n - 1):
        start = _padded_start(i + 1, n)
        count, duals = n - start, dual[start:]
        for k in range(start, n):
            row[k - start], weight[k - start] = (matrix[i, k], 2.0 * precision[i, k]) if k > i else (0.0, 0.0)
        for j in range(d):
            others, turns, share = x[j, start:], bend[j, start:], shares[j]
            here, bent = x[j, i], bend[j, i]
            if of_x.size:
                up, down, ups, downs = of_x[j, 0, i], of_x[j, 1, i], of_x[j, 0, start:], of_x[j, 1, start:]
                for k in range(count):
                    decays[k] = min(up * downs[k], down * ups[k])
            else:
                for k in range(count):
                    r = abs(here - others[k])
                    decays[k] = _decay(r * (linear + square * r))
            for k in range(count):
                gap = here - others[k]
                r = abs(gap)
                decay, polynomial = decays[k], 1.0 + r * (p + q * r)
                kernel = polynomial * decay
                rest = share * row[k] / ((1.0 - share) + share * kernel)
                slope = rest * decay * (p + 2.0 * q * r - polynomial * (linear + 2.0 * square * r))
                by_scale[k] = -r * slope
                by_share[k] = rest * (1.0 - share) * (kernel - 1.0)
                by_warp[k] = (slope if gap > 0 else -slope) * (bent - turns[k])
            for kind, change in enumerate((by_scale, by_share, by_warp)):
                product, own, trace, total = products[kind, j, start:], dual[i], 0.0, 0.0
                for k in range(count):
                    trace += weight[k] * change[k]
                    total += duals[k] * change[k]
                    product[k] += own * change[k]
                traces[kind, j] += trace
                products[kind, j, i] += total
    return traces, products


@_compiled
def _distances(a: Array, i: int, b: Array, start: int, caps: Array, out: Array) -> None:
    """From column i of `a` to those of `b` from `start`. No feature adds more than its cap to a square."""
    out[:] = 0.0
    for j in range(a.shape[0]):
        here, others, cap = a[j, i], b[j, start:], caps[j]
        for k in range(len(out)):
            out[k] += min((here - others[k]) ** 2, cap)
    for k in range(len(out)):
        out[k] = np.sqrt(out[k])


@_compiled
def radial_correlations(a: Array, b: Array, caps: Array, shape: Shape, triangle: bool) -> Array:
    """The kernel of the distances (n_a, n_b) between features (m, n_a) and (m, n_b). See `correlations`."""
    p, q, linear, square = shape
    out = np.zeros((a.shape[1], b.shape[1]))
    for i in range(a.shape[1]):
        start = _padded_start(i, b.shape[1]) if triangle else 0
        row = out[i, start:]
        _distances(a, i, b, start, caps, row)
        for k in range(len(row)):
            r = min(row[k], 60.0)
            row[k] = (1.0 + r * (p + q * r)) * _decay(r * (linear + square * r))
    return out


@_compiled
def radial_slopes(features: Array, caps: Array, shape: Shape, precision: Array) -> tuple[Array, Array]:
    """G (n, n), the kernel's derivative over the distance, and G times `precision`, from its upper half."""
    p, q, linear, square = shape
    n = features.shape[1]
    slope, weighted = np.empty((n, n)), np.empty((n, n))
    for i in range(n):
        row = slope[i]
        _distances(features, i, features, 0, caps, row)
        for k in range(n):
            r = min(max(row[k], 1e-7), 60.0)
            # Only the exponential kernel has p != linear, and so a slope at no distance.
            ratio = (p - linear) / r + 2.0 * q - (p + q * r) * linear - 2.0 * square * (1.0 + r * (p + q * r))
            row[k] = ratio * _decay(r * (linear + square * r))
        row[i] = 0.0
        for k in range(i):
            weighted[i, k] = row[k] * precision[k, i]
        for k in range(i, n):
            weighted[i, k] = row[k] * precision[i, k]
    return slope, weighted
