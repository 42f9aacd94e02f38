import random
import sys

import pytest

from trimtab_server._requests.slots import BETWEEN_PAUSES, CHUNK, order_of, with_pauses


@pytest.mark.parametrize("count", [0, 1, 2, CHUNK, CHUNK + 1, 3 * CHUNK + 7])
@pytest.mark.parametrize("spread", [1, 50, 10**9])
def test_names_come_out_in_sorted_order(count, spread):
    rng = random.Random(count)
    names = [str(rng.randrange(spread)) for _ in range(count)]
    for each in (names, sorted(names), sorted(names, reverse=True)):
        assert list(order_of(each)) == sorted(range(count), key=each.__getitem__)


@pytest.mark.parametrize("count", [0, CHUNK, CHUNK + 1, 3 * CHUNK])
def test_a_built_in_gets_every_item_and_runs_python_code_on_the_way(count):
    items, calls = with_pauses(range(count)), []
    sys.setprofile(lambda frame, event, argument: calls.append(event))
    try:
        found = list(items)
    finally:
        sys.setprofile(None)
    assert found == list(range(count))
    assert calls.count("call") >= (count // BETWEEN_PAUSES if count > CHUNK else 0)
