import random

import pytest

from trimtab_server._requests.slots import CHUNK, order_of


@pytest.mark.parametrize("count", [0, 1, 2, CHUNK, CHUNK + 1, 3 * CHUNK + 7])
@pytest.mark.parametrize("spread", [1, 50, 10**9])
def test_names_come_out_in_sorted_order(count, spread):
    rng = random.Random(count)
    names = [str(rng.randrange(spread)) for _ in range(count)]
    for each in (names, sorted(names), sorted(names, reverse=True)):
        assert list(order_of(each)) == sorted(range(count), key=each.__getitem__)
