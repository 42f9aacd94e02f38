"""Every tolerance, the error that it covers, and the sums that stay within it.

The budget, in relative terms and from the smallest up. Each line leaves room for those above it.

    ROUNDING   1e-14   a few operations, or a compensated sum of any length
    DRIFT      1e-12   the plain sums in a search: some thousands of terms of one sign
    NOISE      1e-10   figures this close are the same figure
    TOLERANCE  1e-9    what the contract allows any comparison

A sum that feeds a bound is compensated, or the bound gives up what the sum may have gained. A bound
is proven at a limit at least NOISE / 10 above the loads that it is used for, so drift cannot rule
out an assignment that fits. Differences of large numbers lose their margin in absolute terms.

HiGHS works to absolute tolerances, so programmes are scaled: a limit on a load is 1, and the cost
to beat is at most COINS. Its word "optimal" earns a bound nothing: each one gives up its margin.
"""

import warnings

import numpy as np

from .jit import Array, helper, kernel, shared

ROUNDING = 1e-14
DRIFT = 1e-12
NOISE = 1e-10
TOLERANCE = 1e-9
# How far past a limit a search may go: just inside the contract.
FIT = 1 + 0.99 * TOLERANCE
# A caller who compares within the tolerance can tell figures this far apart.
CLEARLY = 1 + 3 * TOLERANCE
# A step finer than this share of a value is too near NOISE to round the value by.
FINEST_STEP = 100 * NOISE
# How far a decimal that was read as a float, times a power of ten, is from a whole number.
DECIMAL = 1e-15
# A search counts nothing smaller as an improvement.
PROGRESS = 1e-7
# Above 0 and below every figure, for limits that must be strict or divided by.
TINY = 1e-300

# How far HiGHS may miss a row, or a column's reduced cost.
HIGHS_TOLERANCE = 1e-7
# HiGHS drops a branch whose bound is within a tenth of this of its best solution.
HIGHS_GAP = 1e-5
# HiGHS drops a coefficient that is a tenth of this.
HIGHS_NEGLIGIBLE = 1e-8
COINS = 1e7

# Within these, no quotient of a size and a speed overflows, nor any sum of such.
LARGEST = 1e150
SLOWEST, FASTEST = 1e-100, 1e100


class FalseBound(RuntimeWarning):
    """A bound lay above an assignment in hand. That is a bug, and the bound is withdrawn."""


def refuted(bound: float, reached: float, what: str) -> bool:
    """Whether a figure that was reached shows a lower bound on it to be false."""
    if bound <= reached * (1 + TOLERANCE):
        return False
    warnings.warn(f"false bound: {what} was {bound}, not {reached}", FalseBound, stacklevel=2)
    return True


def cap_of(lower: float, epsilon: float) -> float:
    """The greatest load that counts as within epsilon of this lower bound."""
    return (1 + epsilon) * lower * FIT


@helper
def add_exactly(total: float, error: float, value: float) -> tuple[float, float]:
    """Add to a sum that is kept in twice the precision, as its nearest float and the rest."""
    rough = total + value
    part = rough - total
    error += (total - (rough - part)) + (value - part)
    total = rough + error
    return total, error - (total - rough)


@kernel
def sum_by(index: Array, values: Array, count: int) -> Array:
    """The compensated sum of the values at each index below `count`. Those at -1 are left out."""
    totals, errors = np.zeros(count), np.zeros(count)
    for k in range(len(index)):
        i = index[k]
        if i >= 0 and values[k] + totals[i] == np.inf:
            totals[i] = np.inf
        elif i >= 0:
            totals[i], errors[i] = add_exactly(totals[i], errors[i], values[k])
    return totals


@kernel
def running_sums(values: Array) -> Array:
    """The compensated sum of the first k values, for each k from 0."""
    sums, error = np.zeros(len(values) + 1), 0.0
    for k in range(len(values)):
        sums[k + 1], error = add_exactly(sums[k], error, values[k])
    return sums


@shared
def round_up(value: float, step: float) -> float:
    """Raise a lower bound on a multiple of `step` to such a multiple. A step of 0 is none."""
    if not step > value * FINEST_STEP or step == 0:
        return value
    return np.ceil(value / step * (1 - NOISE)) * step


def by_rising_ratio(numerators: Array, denominators: Array) -> Array:
    """The stable order of the ratios of these numbers, none negative. Those over 0 come last.

    A ratio may be too large or too small for a float, so its exponent is then kept apart.
    """
    try:
        with np.errstate(all="raise"):
            return np.argsort(numerators / denominators, kind="stable")
    except FloatingPointError:
        top, top_power = np.frexp(numerators)
        bottom, bottom_power = np.frexp(np.where(denominators > 0, denominators, 1))
        fraction, power = np.frexp(top / bottom)
        exponent = np.where(numerators > 0, power + top_power - bottom_power, -np.inf)
        return np.lexsort((fraction, np.where(denominators > 0, exponent, np.inf)))


def interpolate(at: Array, xs: Array, ys: Array) -> Array:
    """As `np.interp`, whose slopes can overflow. `xs` never falls, and a tie takes the last."""
    low = np.maximum(np.searchsorted(xs, at, "right") - 1, 0)
    high = np.minimum(low + 1, len(xs) - 1)
    width = xs[high] - xs[low]
    share = np.clip(at - xs[low], 0, width) / np.where(width > 0, width, 1)
    return ys[low] + share * (ys[high] - ys[low])
