"""What each job adds to its machine."""

import math
from collections import defaultdict
from collections.abc import Mapping

from ..._reports import SIZES
from ...v1.model_pb2 import Job, Machine
from ..figures import time_on


class Tally:
    """A figure is a resource, or `SIZES` for the load.

    A machine's sum is made afresh after any change there, so no rounding outlasts its cause.
    """

    def __init__(self) -> None:
        # By figure, machine and job.
        self._amounts = defaultdict[str, defaultdict[str, dict[str, float]]](
            lambda: defaultdict(dict)
        )
        self._sums = defaultdict[str, dict[str, float]](dict)
        self._changed = set[str]()

    def add(self, job: Job, machine: Machine) -> None:
        name, home, demand = job.id, machine.id, job.demand
        self._amounts[SIZES][home][name] = time_on(job, machine)
        for resource in demand:
            self._amounts[resource][home][name] = demand[resource]
        self._changed.add(home)

    def remove(self, job: str, machine: str) -> None:
        for on in self._amounts.values():
            if machine in on and on[machine].pop(job, None) is not None and not on[machine]:
                del on[machine]
        self._changed.add(machine)

    def on(self, machine: str, figure: str = SIZES) -> Mapping[str, float]:
        """Under `SIZES`, every job of the machine."""
        return self._amounts[figure].get(machine, {}) if figure in self._amounts else {}

    @property
    def resources(self) -> list[str]:
        """Those that a job with a machine demands."""
        return sorted(name for name, on in self._amounts.items() if on and name != SIZES)

    def sums(self, figure: str) -> Mapping[str, float]:
        """A machine that has none of it is left out."""
        for name, on in self._amounts.items():
            for machine in self._changed:
                if machine in on:
                    self._sums[name][machine] = math.fsum(on[machine].values())
                else:
                    self._sums[name].pop(machine, None)
        self._changed.clear()
        return self._sums[figure]
