"""Random numbers for kernels, from a state that is passed in, so that a search repeats exactly."""

import numpy as np

from .._model.arrays import Array
from .._model.jit import helper, wide


def seeded(seed: int) -> Array:
    return np.array([seed * 2654435761 + 88172645463325252], np.uint64)


@helper
def draw(state: Array, count: int) -> int:
    """A number in [0, count), by xorshift."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return wide(((x >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))
