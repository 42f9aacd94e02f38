"""A report of loads as arrays, checked."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from trimtab.v1.schedule_pb2 import LoadReport, Samples
from trimtab_solvers._host import LARGEST, Array

from .._errors import Invalid, quoted
from .._settings import Settings
from .validate import check_id, check_ids

# In place of a resource's name, which is never empty.
SIZE = ""


class Columns(NamedTuple):
    """For each figure, a value or NaN for each of the jobs."""

    ids: list[str]
    values: dict[str, Array]
    # The figures whose values are to be taken as they are.
    exact: Collection[str] = ()
    # Each job's slot, or -1, if they have been looked up. Applying the delta fills in the new ones.
    slots: Array | None = None

    def fill(self, report: LoadReport) -> None:
        """Make these the values of a report that has the same ids, as exact ones."""
        for name, samples in _samples_in(report):
            samples.CopyFrom(Samples(values=self.values[name].tolist(), exact=True))


def _samples_in(report: LoadReport) -> Iterator[tuple[str, Samples]]:
    if report.HasField("sizes"):
        yield SIZE, report.sizes
    for name in sorted(report.demands):
        yield name, report.demands[name]


def columns_of(report: LoadReport) -> Columns:
    given = dict(_samples_in(report))
    values = {name: np.array(samples.values[:], float) for name, samples in given.items()}
    return Columns(report.job_ids[:], values, {name for name in given if given[name].exact})


def checked_columns(report: LoadReport, settings: Settings, sound_ids: list[str]) -> Columns:
    """`sound_ids` is a list that is known to pass."""
    settings.enforce("max_jobs", len(report.job_ids), "jobs in a report")
    settings.enforce("max_resources", len(report.demands), "resources in a report")
    for name in report.demands:
        check_id(name, "report: a name in demands", settings)
    found = columns_of(report)
    if found.ids != sound_ids:
        check_ids(found.ids, "report.job_ids", settings)
    for name, values in found.values.items():
        field = f"demands[{quoted(name)}]" if name else "sizes"
        if len(values) != len(found.ids):
            raise Invalid(
                f"report.{field} has {len(values):,} values for {len(found.ids):,} job_ids;"
                " give NaN for a job that has no sample"
            )
        for k in np.flatnonzero((values < 0) | (values > LARGEST))[:1]:
            raise Invalid(
                f"report.{field}: the sample of job {quoted(found.ids[k])} must be from 0 to"
                f" {LARGEST:g}, or NaN for none, not {values[k]}"
            )
    return found
