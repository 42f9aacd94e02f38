"""Forecasting one figure of many jobs from its samples.

Each job has a bank of moving averages. The whole schedule uses the one that has lately been nearest
to the sample three reports later. The bank runs two samples behind, which is what lets it be judged
so, and lets a burst be told from a step before either is learnt.

Three samples in a row that are far out on one side look like a step, and the averages jump there.
Each such step is then on trial. In a schedule where most turn out to be long bursts, the averages
jump only once the trial is passed.

Every replica must reach the same figures, so sums are in a fixed order, and all else is done job
by job.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab_solvers._host import LARGEST, Array

# From the steadiest to the quickest.
WEIGHTS = np.array([0.025, 0.05, 0.1, 0.2, 0.4, 0.7])
# A job's state is a column of these rows, and then one for each average. `FIGURE` is what the
# schedule plans with, and `COUNT` how many samples the averages hold. `TRIAL` is how many samples a
# step has yet to stay beyond `MIDWAY`, negative for a step down. NaN stands for none.
FIGURE, COUNT, VARIANCE, OLDER, NEWER, TRIAL, MIDWAY, AVERAGES = range(8)
ROWS = AVERAGES + len(WEIGHTS)
ERRORS = 2, len(WEIGHTS)

# How much of the errors is remembered after a report of every job.
_MEMORY = 0.97
# A steadier average is chosen if its error is at most this many times the least.
_AS_GOOD = 1.02
_VARIANCE_WEIGHT = 0.025
# A sample is far out if it is this many deviations, and this share of a size, from the average.
_DEVIATIONS, _SHARE = 3.0, 0.4
# Until the averages hold this many, it must be this many times the job's least, and a usual size.
_ENOUGH, _TIMES_IF_YOUNG = 4, 3.0
# A higher count would change no weight.
_MOST_COUNTED = 100
# How many more samples a step must last.
_TRIAL_SAMPLES = 9
# As `_MEMORY`, for how the trials ended; and by how many the failures may lead.
_TRIAL_MEMORY, _FAILURES_FORGIVEN = 0.995, 2
# The share of what its variance adds to the expected highest load that a job is given as room.
_ROOM = 0.25
# In its own deviations, for a job that is most of all the variance.
_MOST_ROOM = 0.5
_FEW = 256


class Series(NamedTuple):
    state: Array
    # For each weight, its squared error so far: a row for three reports ahead, and one for two.
    errors: Array
    # How many more steps have lately failed their trial than passed it.
    doubt: float = 0.0

    @property
    def chosen(self) -> int:
        """A quick average seems to foresee a load that repeats every third sample.

        So each is judged by the worse of its errors.
        """
        errors = self.errors.max(0)
        return int(np.argmax(errors <= _AS_GOOD * errors.min()))


def blank(jobs: int) -> Array:
    state = np.full((ROWS, jobs), np.nan)
    state[COUNT] = state[VARIANCE] = state[TRIAL] = 0
    return state


def new_series(jobs: int) -> Series:
    return Series(blank(jobs), np.zeros(ERRORS))


def _total(values: Array) -> float:
    """By halves. The order of NumPy's own sum depends on its version and on the processor."""
    rest = 0.0
    while len(values) > _FEW:
        half = len(values) // 2
        rest += math.fsum(values[2 * half :])
        values = values[:half] + values[half : 2 * half]
    return rest + math.fsum(values.tolist())


def _range(series: Series, own: Array) -> tuple[Array, Array]:
    """How low and how high a sample of these jobs may be, and not be far out."""
    state = series.state
    levels = np.where(state[COUNT] > 0, state[AVERAGES], np.fmin(state[OLDER], state[NEWER]))
    levels = levels[~np.isnan(levels)]
    usual, centre = _total(levels) / max(1, len(levels)), own[AVERAGES + series.chosen]
    reach = _DEVIATIONS * np.sqrt(own[VARIANCE]) + _SHARE * np.maximum(own[AVERAGES], usual)
    least, is_young = np.fmin(np.fmin(own[OLDER], own[NEWER]), centre), own[COUNT] < _ENOUGH
    high = np.where(is_young, _TIMES_IF_YOUNG * np.maximum(least, usual), centre + reach)
    return np.where(is_young, 0, np.maximum(centre - reach, 0)), np.fmin(high, LARGEST)


def _averaged(averages: Array, weights: Array | float, count: Array, sample: Array) -> Array:
    """A young average is the plain mean of its samples."""
    moved = averages + np.maximum(weights, 1 / (count + 1)) * (sample - averages)
    return np.where(count > 0, moved, sample)


def _kept(series: Series, memory: float, samples: Array) -> float:
    """A report of a few jobs forgets as little."""
    in_all = max(len(samples), int(np.count_nonzero(series.state[COUNT])))
    return 1 - (1 - memory) * len(samples) / in_all


def _misses(own: Array, samples: Array) -> Array:
    is_known = (own[COUNT] > 0) & ~np.isnan(samples)
    return np.array([_total(row) for row in (own[AVERAGES:, is_known] - samples[is_known]) ** 2])


def _errors_after(series: Series, own: Array, samples: Array, newer: Array) -> Array:
    added = (1 - _MEMORY) * np.array([_misses(own, samples), _misses(own, newer)])
    return _kept(series, _MEMORY, samples) * series.errors + added


def _try_steps(
    own: Array, centre: Array, latest: Array, looks_like_one: Array, is_wary: bool
) -> tuple[Array, int]:
    """Moves the trials on. Returns the jobs that jump, and the failures less the passes.

    `latest` is the median of the last three samples, to which they jump.
    """
    side = np.sign(own[TRIAL])
    has_failed = side * (latest - own[MIDWAY]) < 0
    has_passed = (abs(own[TRIAL]) == 1) & ~has_failed
    has_jumped = side * (centre - own[MIDWAY]) > 0
    jumps = has_failed & has_jumped
    if is_wary:
        jumps |= has_passed
    else:
        jumps |= looks_like_one | (has_passed & ~has_jumped)
    begins = looks_like_one & (side == 0)
    own[TRIAL] = np.where(has_failed, 0, own[TRIAL] - side)
    own[TRIAL, begins] = _TRIAL_SAMPLES * np.sign(latest - centre)[begins]
    own[MIDWAY, begins] = (latest + centre)[begins] / 2
    return jumps, int(has_failed.sum() - has_passed.sum())


def observed(series: Series, jobs: Array, samples: Array) -> Series:
    """With one more sample of each of these jobs. Their figures are left as they were."""
    state, own = series.state.copy(), series.state[:, jobs]
    centre, (low, high) = own[AVERAGES + series.chosen].copy(), _range(series, own)
    errors = _errors_after(series, own, samples.clip(low, high), own[NEWER].clip(low, high))
    last_three = np.array([own[OLDER], own[NEWER], samples])
    is_far: Array = np.asarray((last_three > high).all(0) | (last_three < low).all(0))
    latest = samples.clip(np.minimum(own[OLDER], own[NEWER]), np.maximum(own[OLDER], own[NEWER]))
    is_step, failures = _try_steps(own, centre, latest, is_far, series.doubt > _FAILURES_FORGIVEN)
    is_step &= ~np.isnan(latest)
    doubt = _kept(series, _TRIAL_MEMORY, samples) * series.doubt + failures

    # The oldest of the three is learnt now. A burst counts as if it had just stayed in range.
    is_due, oldest = ~np.isnan(own[OLDER]) & ~is_step, own[OLDER].clip(low, high)
    weight = np.maximum(_VARIANCE_WEIGHT, 1 / (own[COUNT] + 1))
    variance = own[VARIANCE] + weight * ((oldest - centre) ** 2 - own[VARIANCE])
    own[VARIANCE] = np.where(is_due & (own[COUNT] > 0), variance, own[VARIANCE])
    averages = _averaged(own[AVERAGES:], WEIGHTS[:, None], own[COUNT], oldest)
    own[AVERAGES:] = np.where(is_due, averages, own[AVERAGES:])
    own[COUNT] = np.minimum(own[COUNT] + is_due, _MOST_COUNTED)
    own[OLDER], own[NEWER] = own[NEWER], samples

    own[AVERAGES:, is_step] = latest[is_step]
    own[COUNT, is_step] = _ENOUGH
    own[OLDER, is_step] = own[NEWER, is_step] = np.nan
    state[:, jobs] = own
    return Series(state, errors, doubt)


def _room(series: Series, variance: Array, machines: int) -> Array | float:
    """The highest of m loads is about sqrt(2 ln m) deviations above their mean."""
    of_a_machine = _total(series.state[VARIANCE]) / max(1, machines)
    if machines < 2 or not of_a_machine:
        return 0.0
    # The logarithm is rounded, since its last digit may differ from one replica to another.
    per_variance = _ROOM * math.sqrt(2 * round(math.log(machines), 6) / of_a_machine)
    return np.asarray(np.minimum(per_variance * variance, _MOST_ROOM * np.sqrt(variance)))


def forecasts(series: Series, jobs: Array, machines: int) -> Array:
    """The chosen average, brought up to date with the samples that are in range, and some room."""
    own, chosen = series.state[:, jobs], series.chosen
    level, count, (low, high) = own[AVERAGES + chosen], own[COUNT], _range(series, own)
    for sample in (own[OLDER], own[NEWER]):
        counts = (low <= sample) & (sample <= high)
        level = np.where(counts, _averaged(level, WEIGHTS[chosen], count, sample), level)
        count = count + counts
    return np.minimum(level + _room(series, own[VARIANCE], machines), LARGEST)
