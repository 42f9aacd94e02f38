"""The time of each test to split, from an earlier run and the list of those there are now."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from trimtab import InvalidArgument, _files
from trimtab._amounts import BYTES
from trimtab._cli_shared.terminal import warn
from trimtab._files.source import Hints, NoJobs, Source
from trimtab._files.test_names import JVM_SOURCE, containers, endings, outermost
from trimtab._words import counted, number

from .lists import listed_tests


def _other_spellings(listed: str) -> Iterator[str]:
    """How a report names a Java source's class, and a line of nextest's."""
    if JVM_SOURCE.search(listed):
        yield JVM_SOURCE.sub("", listed)
    elif listed.count(" ") == 1:
        yield listed.replace(" ", "::")


def _what_runs(timed: str) -> Iterator[str]:
    """What a list may call this test, or something that runs it. The likeliest comes first."""
    wider = timed, *containers(timed)
    yield from wider
    # A Java class as a path; and a Go test, or one of CTest's or Jest's, by its own name alone.
    yield wider[-1].replace(".", "/")
    yield timed.rpartition("::")[2]


class _Matcher:
    """Finds the listed name that a timed one belongs to: the one whose path ends most alike."""

    def __init__(self, names: Iterable[str]) -> None:
        self._whole, self._ending = dict[str, str](), defaultdict[str, list[str]](list)
        for name in names:
            for spelling in (name, *_other_spellings(name)):
                self._whole[next(endings(spelling))] = name
                for ending in endings(spelling):
                    self._ending[ending].append(name)

    def find(self, timed: str) -> tuple[str, int] | None:
        """Also how many folders the two have in common."""
        for name in _what_runs(timed):
            for ending in filter(self._ending.__contains__, endings(name)):
                alike = [self._whole[ending]] if ending in self._whole else self._ending[ending]
                if len(alike) == 1:
                    return alike[0], ending.partition("::")[0].count("/")
        return None


def _times_of(names: Sequence[str], sizes: Mapping[str, float]) -> dict[str, float] | None:
    """A name with no time yet gets the mean. None if none has a time."""
    matcher, found = _Matcher(names), defaultdict[str, list[tuple[int, float]]](list)
    for timed, size in sizes.items():
        if match := matcher.find(timed):
            found[match[0]].append((match[1], size))
    known = {
        name: math.fsum(size for depth, size in own if depth == max(own)[0])
        for name, own in found.items()
    }
    if not known:
        if sizes:
            unlike = f"it has {names[0]!r}, and the times are for such as {next(iter(sizes))!r}"
            warn(f"--tests lists no test that has a time: {unlike}. See --group-by")
        return None
    mean = statistics.fmean(sorted(known.values()))
    if new := len(names) - len(known):
        warn(f"{counted(new, 'test')} with no time yet, taken as {number(mean)} each")
    return {name: known.get(name, mean) for name in names}


class Times(NamedTuple):
    sizes: dict[str, float]
    # What was read, in words.
    how: str
    # The seconds in one of a size; None if the sizes are no times.
    unit: float | None = None


def _timed(files: Sequence[str], hints: Hints) -> Times:
    content = _files.read_jobs(files, hints)
    if any(job.times for job in content.instance.jobs):
        raise InvalidArgument(f"split needs one time for each test, but read {content.how}")
    hints.check_all_applied(", ".join(files[:3]))
    unit = None if content.size and content.size.kind == BYTES else content.size_worth
    return Times({job.id: job.size for job in content.instance.jobs}, content.how, unit)


def times_to_split(files: Sequence[str], tests: str | None, hints: Hints) -> Times:
    if tests is None:
        if not files:
            raise InvalidArgument("give the files of times, or --tests, or both")
        sizes, how, unit = _timed(files, hints)
        joined = defaultdict[str, float](float)
        for name, outer in outermost(sizes, hints.group_by).items():
            joined[outer] += sizes[name]
        return Times(joined, how, unit)
    if not (names := listed_tests(Source(tests, hints))):
        raise InvalidArgument(f"{tests} lists no test")
    hints = replace(
        hints, test_files=tuple(next(endings(name)).partition("::")[0] for name in names)
    )
    present = [file for file in files if file == "-" or Path(file).exists()]
    for file in (file for file in files if file not in present):
        warn(f"{file}: there is no such file, so it has no times")
    try:
        sizes, how, unit = _timed(present, hints) if present else Times({}, "no times")
    except NoJobs as error:
        warn(str(error))
        sizes, how, unit = Times({}, "no times")
    if (times := _times_of(names, sizes)) is None:
        warn("with no times, the tests are split by count")
        return Times(dict.fromkeys(names, 1.0), how)
    return Times(times, how, unit)
