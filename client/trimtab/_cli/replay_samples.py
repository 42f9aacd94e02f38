"""`replay` of samples over time: what a schedule would do with forecasts, and without."""

import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

import click

from .._cli_shared import options
from .._cli_shared.options import NOT_CERTIFIED, Flags
from .._cli_shared.outputs import check_report_path
from .._cli_shared.terminal import print_table, progress, warn
from .._errors import InvalidArgument
from .._files.content import Content
from .._files.source import READING_FLAGS
from .._files.trace import Trace, jobs_in
from .._pages import write_page
from .._pages.charts import timeline
from .._pages.parts import Figure, Table
from .._reports import exact_among
from .._words import counted, shown
from ..v1.model_pb2 import Instance
from .rehearsal import SOON, Played, Rehearsal, job_in
from .samples import check_some_are_known, demand_sampled_sizes, files_of_demands, read_trace

_WITH, _WITHOUT, _STILL = "with forecasts", "without forecasts", "never moving"
# The first samples are counted apart, up to this many and this share: they even out the start.
_SETTLING, _SETTLING_SHARE = 24, 0.1
_SPARKS, _SPARKS_WIDE = " ▁▂▃▄▅▆▇█", 60


def _read(jobs_file: str | None, file: str | None, flags: Flags) -> tuple[Content, Trace]:
    """The reading flags are for the samples."""
    hints, names = options.hints_of(flags), [file or "", *files_of_demands(flags).values()]
    if jobs_file:
        unflagged = {name: None for name in READING_FLAGS if name != "machines_sheet"}
        content = options.read_instance([jobs_file], flags | unflagged | {"column": ()})
        trace = read_trace(file, flags, hints, content.instance)
        hints.take("machines_sheet")
        hints.check_all_applied(", ".join(filter(None, names)))
        check_some_are_known(next(iter(trace.frames.values())), content.instance, trace.how)
    else:
        trace = read_trace(file, flags, hints, Instance())
        first = next(iter(trace.frames.values()))
        instance = Instance(jobs=[job_in(first, job) for job in jobs_in(first)])
        places = {job.id: trace.assignment.get(job.id, "") for job in instance.jobs}
        content = Content(
            instance, {j: m for j, m in places.items() if m}, resources=trace.resources
        )
        content = options.with_flags(content, [*filter(None, names)], flags, hints)
    if len(trace.frames) < 2:
        raise InvalidArgument(f"a replay needs samples at two times or more ({trace.how})")
    demand_sampled_sizes(trace, content.instance)
    return content, trace


def _summary(runs: Mapping[str, Played], settling: int) -> list[list[str]]:
    has_overdrafts = any(any(run.overdrawn[settling:]) for run in runs.values())
    rows = [
        ["", "moves", f"again within {SOON}", "mean peak", "worst", "over a capacity", "at first"]
    ]
    for name, run in runs.items():
        rows.append(
            [
                name,
                f"{sum(run.moves[settling:]):,}",
                f"{sum(run.moved_again[settling:]):,}",
                f"{run.mean_peak(settling):.3f}",
                f"{max(run.peaks[settling:]):.3f}",
                counted(sum(run.overdrawn[settling:]), "time"),
                counted(sum(run.moves[:settling]), "move"),
            ]
        )
    shows = [True] * 5 + [has_overdrafts, settling > 0]
    return [[cell for cell, is_shown in zip(row, shows, strict=True) if is_shown] for row in rows]


def _meaning(figures: Sequence[str], settling: int) -> str:
    names = " and ".join(name or "size" for name in figures)
    words = "The peak is the highest load over the mean at the next sample"
    words += f", in the worst of {names}." if len(figures) > 1 else f", in {names}."
    words += f" 'Again' counts the moves of jobs that had moved in the last {SOON} samples."
    if settling:
        words += f" The first {counted(settling, 'sample')} count only under 'at first'."
    return words


def _in_parts(values: Sequence[float]) -> list[Sequence[float]]:
    count = min(_SPARKS_WIDE, len(values))
    return [values[k * len(values) // count : (k + 1) * len(values) // count] for k in range(count)]


def _print_sparks(title: str, lines: Mapping[str, list[float]], low: float, style: str) -> None:
    """Only `low` itself is blank."""
    high = max(max(line) for line in lines.values())
    click.echo(f"\n{title}, from {low:{style}} to {high:{style}}")

    def spark(value: float) -> str:
        if value <= low:
            return _SPARKS[0]
        return _SPARKS[1 + round((len(_SPARKS) - 2) * (value - low) / (high - low))]

    print_table([[name, "".join(map(spark, line))] for name, line in lines.items()], "<<")


def _print_charts(runs: Mapping[str, Played], settling: int) -> None:
    peaks = {name: [*map(fmean, _in_parts(run.peaks[settling:]))] for name, run in runs.items()}
    each = (len(runs[_WITH].peaks) - settling) / _SPARKS_WIDE
    mark = f", in parts of about {each:.2g} samples" if each > 1 else ""
    _print_sparks(f"Peak over time{mark}", peaks, 1, ".3f")
    moves = {
        name: [*map(sum, _in_parts(runs[name].moves[settling:]))] for name in (_WITH, _WITHOUT)
    }
    _print_sparks(f"Moves over time{mark}", moves, 0, ",.0f")


def _write_page(
    path: str, runs: Mapping[str, Played], times: Sequence[str], settling: int, **words: str
) -> None:
    ours, theirs = runs[_WITH], runs[_WITHOUT]
    points = {
        name: list(zip(runs[name].peaks, runs[_STILL].peaks, runs[name].moves, strict=True))[
            settling:
        ]
        for name in (_WITH, _WITHOUT)
    }
    scale, ends = points[_WITH] + points[_WITHOUT], (times[settling], times[-2])
    charts = {
        heading: timeline("peak", points[name], ends, "{:.3f}".format, scale)
        for name, heading in (
            (_WITH, "With forecasts"),
            (_WITHOUT, "Without: each sample as it is"),
        )
    }
    moves = [f"{sum(run.moves[settling:]):,}" for run in (ours, theirs)]
    peaks = [f"{run.mean_peak(settling):.3f}" for run in (ours, theirs)]
    still = runs[_STILL].mean_peak(settling)
    titles, *rows = _summary(runs, settling)
    write_page(
        path,
        "_pages/replay.html",
        is_well=not ours.uncertified and ours.mean_peak(settling) <= still,
        verdict=f"With forecasts, {moves[0]} moves at a mean peak of {peaks[0]};"
        f" without, {moves[1]} at {peaks[1]}; never moving, {still:.3f}.",
        figures={"Moves": Figure(*moves), "Mean peak": Figure(*peaks)},
        charts=charts,
        unmet=(),
        tables=[Table("Runs", titles, rows)],
        **words,
    )


def _print_json(runs: Mapping[str, Played], times: Sequence[str]) -> None:
    keys = {_WITH: "withForecasts", _WITHOUT: "without", _STILL: "neverMoving"}
    for k, time in enumerate(times[:-1]):
        found = {
            keys[name]: {"moves": run.moves[k], "peak": run.peaks[k]} for name, run in runs.items()
        }
        click.echo(json.dumps({"time": time} | found))


def replay_samples(jobs_file: str | None, file: str | None, flags: Flags) -> None:
    inputs = [file, *files_of_demands(flags).values()]
    check_report_path([jobs_file, *inputs], flags)
    content, trace = _read(jobs_file, file, flags)
    times, exact = list(trace.frames), exact_among(trace.figures, flags["exact"])
    staying = {job.id for job in content.instance.jobs} if jobs_file else set()
    rehearsal = Rehearsal(content, list(trace.frames.values()), staying)
    with (
        options.any_client(flags, schedules=True) as client,
        progress(f"Playing {len(times):,} samples, twice"),
    ):
        runs = {
            _WITH: rehearsal.play(client, exact),
            _WITHOUT: rehearsal.play(client, trace.figures),
        }
    runs[_STILL] = rehearsal.stand_still(runs[_WITH].first_places)
    for name, run in runs.items():
        if run.most_waiting:
            warn(f"{name}, up to {counted(run.most_waiting, 'job')} waited, and are in no load")
        if run.uncertified:
            warn(f"{name}, {run.uncertified:,} of {len(times) - 1:,} updates are not certified")
    settling = min(_SETTLING, round(_SETTLING_SHARE * len(times)))
    machines = counted(len(content.instance.machines), "machine")
    size = f"{counted(rehearsal.jobs, 'job')} on {machines}"
    size += f"; {len(times):,} samples, from {times[0]} to {times[-1]}"
    meaning = _meaning(rehearsal.judged, settling)
    if flags["html"]:
        title = Path(next(filter(None, inputs))).name
        _write_page(flags["html"], runs, times, settling, title=title, size=size, details=meaning)
    if flags["as_json"]:
        _print_json(runs, times)
    else:
        click.echo(f"{shown(size)}\nRead {shown(trace.how)}\n")
        print_table(summary := _summary(runs, settling), "<" + ">" * (len(summary[0]) - 1))
        click.echo(f"\n{shown(meaning)}")
        _print_charts(runs, settling)
    if flags["require_certified"] and runs[_WITH].uncertified:
        sys.exit(NOT_CERTIFIED)
