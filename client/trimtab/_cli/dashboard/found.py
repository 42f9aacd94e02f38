"""One job, one machine, or all that have some text in their names."""

import math
import unicodedata
from collections.abc import Iterable, Iterator

from ..._pages.parts import OVER, Cell, Figure, Listing, Table
from ..._reports import SIZE_NAME, SIZES
from ..._words import duration, money, number
from ...v1.model_pb2 import Job, Move
from ..figures import price_of
from ..uses import amount_of, percent
from .measures import last_sample
from .motion import ages, state_of, switching_off
from .overview import labels_of, machine_listing, what_if_link
from .scene import DOUBTFUL, JOB_TITLES, Card, Line, Scene, drawn


def _folded(text: str) -> str:
    """The same for names that differ only in case, width or the way that accents are written."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def _missing(scene: Scene, kind: str, name: str, history: Listing) -> Card:
    said = Line(f"The schedule has no such {kind} now.", DOUBTFUL)
    return Card(kind, f"{kind.title()} {name}", [scene.place.link("close")], [said], [history])


def _whereabouts(scene: Scene, name: str) -> Iterator[Line]:
    place, home = scene.place, scene.mirror.assignment.get(name)
    if home is None:
        is_running = any(name in jobs for jobs in scene.leaving.values())
        said = scene.why_it_waits(name)
        yield Line(said if is_running else f"It waits for a machine. {said}", DOUBTFUL)
        return
    link = place.link(home, machine=home)
    if move := scene.mirror.under_way.get(name):
        source = f" from {move.from_machine}" if move.from_machine else ""
        yield Line(
            f"For {duration(ages(scene)[name])} it has been on its way{source} to", link=link
        )
    else:
        yield Line("It is on", link=link)
    if isinstance(coming := scene.outlook_for(name), Move):
        why = scene.board.past.narrator.why(coming)
        yield Line(f"Its move to {coming.to_machine} is to come: {why}.")


def _traits(job: Job) -> Iterator[str]:
    if job.pinned:
        yield "pinned"
    if job.priority:
        yield f"priority {job.priority}"
    for group in dict.fromkeys(spread.group for spread in job.spread):
        labels = (spread.label or "machine" for spread in job.spread if spread.group == group)
        yield f"group {group}, spread by {' and '.join(labels)}"
    for label, value in sorted(job.selector.items()):
        yield f"needs {label}={value}"
    for match in job.match:
        values = f"={'|'.join(match.values)}" if match.values else ""
        yield f"{'avoids' if match.negated else 'needs'} {match.label}{values}"


def _sample_of(figure: str, sample: float | None) -> str:
    return "" if sample is None else amount_of(figure, sample)


def _job_figures(scene: Scene, job: Job) -> Table:
    figures = {SIZES: job.size} if job.HasField("size") else {}
    figures |= sorted(job.demand.items())
    samples = {name: scene.board.past.samples.get(name, {}).get(job.id) for name in figures}
    if all(own is None for own in samples.values()):
        rows = [[name or SIZE_NAME, amount_of(name, own)] for name, own in figures.items()]
        return Table("", ("", "Amount"), rows)
    rows = [
        [name or SIZE_NAME, amount_of(name, figures[name]), _sample_of(name, sample)]
        for name, sample in samples.items()
    ]
    return Table("", ("", "Forecast", "Last sample"), rows)


def _job_card(scene: Scene, name: str) -> Card:
    past = scene.board.past
    history = scene.history("history", "History", [e for e in past.entries if e.event.job == name])
    if (job := scene.mirror.jobs.get(name)) is None:
        return _missing(scene, "job", name, history)
    lines = [*_whereabouts(scene, name), Line("; ".join(_traits(job)))]
    if not history.rows:
        lines.append(Line(f"No move of it is known; {past.reach}."))
    close = scene.place.link("close")
    return Card("job", f"Job {name}", [close], lines, [history], _job_figures(scene, job))


def _machine_figures(scene: Scene, name: str) -> Table:
    board, capacity = scene.board, scene.mirror.machines[name].capacity
    over = {each.figure for each in scene.measures if each.is_over(name)}
    figures = dict.fromkeys([*(each.figure for each in scene.measures), *sorted(capacity)])
    samples = {figure: last_sample(board, name, figure) for figure in figures}
    is_reported, rows = any(own is not None for own in samples.values()), []
    for figure, sample in samples.items():
        used, room = board.tally.sums(figure).get(name, 0.0), capacity.get(figure, 0.0)
        row: list[Cell] = [figure or "load"]
        row.append(Figure(amount_of(figure, used), tone=OVER if figure in over else ""))
        if is_reported:
            row.append(_sample_of(figure, sample))
        if figure != SIZES and 0 < room < math.inf:
            row += amount_of(figure, room), percent(used / room)
        elif figure != SIZES:
            row += "no limit" if room else "none", ""
        rows.append(row)
    amounts = ("Forecast", "Last sample") if is_reported else ("In use",)
    return Table("", ("", *amounts, "Capacity", "Full"), rows)


def _machine_lines(scene: Scene, name: str) -> Iterator[Line]:
    own = scene.mirror.machines[name]
    facts = [state_of(scene, name), labels_of(scene, name)]
    if own.HasField("speed"):
        facts.append(f"speed {number(own.speed)}")
    if scene.mirror.certificate.HasField("packing"):
        facts.append(f"price {money(price_of(own))}")
    yield Line("; ".join(filter(None, facts)))
    if left := scene.rests.get(name):
        yield Line(f"It rests {left}, since moves to it have failed.", DOUBTFUL)
    if own.draining or not scene.board.tally.on(name):
        said = switching_off(scene, name)
        yield Line(said.value, DOUBTFUL if said.tone == OVER else said.tone)


def _jobs_on(scene: Scene, machine: str) -> Listing:
    """By what each adds to the measure in which the machine is nearest to a cap."""
    tally, leaving = scene.board.tally, scene.leaving.get(machine, set())
    nearest = max(scene.measures, key=lambda each: each.nearness(machine), default=None)
    amounts = tally.on(machine, nearest.figure if nearest else SIZES)

    def row(job: str) -> list[Cell]:
        move, said = scene.mirror.under_way.get(job), ""
        if job in leaving:
            said = f"leaving for {move.to_machine}" if move else "its move away is to come"
        elif move:
            said = "arriving"
        return [*scene.job_cells(job), said]

    jobs = sorted({*tally.on(machine), *leaving})
    jobs.sort(key=lambda job: (job not in leaving, -amounts.get(job, 0)))
    note = f"those with the most {nearest.title} first" if nearest else ""
    return scene.place.listing("jobs", "Its jobs", (*JOB_TITLES, ""), jobs, row, note)


def _machine_card(scene: Scene, name: str) -> Card:
    own = [
        entry
        for entry in scene.board.past.moves
        if name in (entry.event.source, entry.event.target, entry.event.missed)
    ]
    history = scene.history("traffic", "Moves to it and from it", own)
    if name not in scene.mirror.machines:
        return _missing(scene, "machine", name, history)
    links = [scene.place.link("close")]
    if not scene.mirror.machines[name].draining:
        links.insert(0, what_if_link(scene, name))
    lines, listings = [*_machine_lines(scene, name)], [_jobs_on(scene, name), history]
    return Card("machine", f"Machine {name}", links, lines, listings, _machine_figures(scene, name))


def _all_found(scene: Scene, text: str, jobs: list[str], machines: list[str]) -> Card:
    def row(job: str) -> list[Cell]:
        home = scene.mirror.assignment.get(job, "")
        return [*scene.job_cells(job), scene.place.machine(home, "(waits)")]

    jobs.sort(key=scene.importance)
    jobs.sort(key=scene.mirror.assignment.__contains__)
    note = "those that wait first, then by priority and size"
    listings = [
        machine_listing(scene, "found-machines", "Machines found", machines),
        scene.place.listing("found-jobs", "Jobs found", (*JOB_TITLES, "Machine"), jobs, row, note),
    ]
    lines = [] if jobs or machines else [Line("Nothing has such a name.")]
    return Card("search", f"Names with “{text}”", [scene.place.link("close")], lines, listings)


def _only(names: list[str], text: str) -> list[str]:
    """The one that is named just so, if there is one."""
    if text in names:
        return [text]
    folded = _folded(text)
    alike = [name for name in names if _folded(name).strip() == folded]
    return alike if len(alike) == 1 else []


def _gone(scene: Scene, name: str) -> list[Card]:
    """For a job or a machine that is only in the history."""
    if name not in scene.mirror.jobs and name not in scene.mirror.machines:
        for event, *_ in scene.board.past.entries:
            if name == event.job:
                return [_job_card(scene, name)]
            if name in (event.source, event.target):
                return [_machine_card(scene, name)]
    return []


def _search(scene: Scene, text: str) -> list[Card]:
    folded = _folded(text)

    def having(names: Iterable[str]) -> list[str]:
        return [name for name in names if folded in _folded(name)]

    jobs, machines = having(scene.mirror.jobs), having(scene.board.machine_order)
    count = len(jobs) + len(machines)
    cards: list[Card] = []
    if not scene.place.get("all"):
        cards = _gone(scene, text)
        if count == 1 and not cards:
            own_machines, own_jobs = machines, jobs
        else:
            own_machines, own_jobs = _only(machines, text), _only(jobs, text)
        count += len(cards)
        cards += (_machine_card(scene, name) for name in own_machines)
        cards += (_job_card(scene, name) for name in own_jobs)
    if not cards:
        return [_all_found(scene, text, jobs, machines)]
    if count > len(cards):
        more = scene.place.link(f"all names with “{text}”", find=text, all="1")
        cards[0] = cards[0]._replace(links=[more, *cards[0].links])
    return cards


def found(scene: Scene) -> str:
    place, cards = scene.place, []
    if name := place.get("job"):
        cards = [_job_card(scene, name)]
    elif name := place.get("machine"):
        cards = [_machine_card(scene, name)]
    elif text := place.get("find").strip():
        cards = _search(scene, text)
    return drawn("cards", own=cards)
