"""How much work each step is given. Fixed amounts, so that a solve repeats exactly."""

from typing import NamedTuple

# The most (job, machine) pairs to list, to search exactly, to pack, and to give to HiGHS.
LISTABLE_PAIRS = 5_000_000
SEARCHABLE_PAIRS = 20_000
PACKABLE_PAIRS = 60_000
PROGRAMMABLE = 30_000
# The most pairs for which a fresh start is made under rules, where a job may try every machine.
PLACEABLE_PAIRS = 20_000_000
MOST_LP_JOBS = 20_000
# A method that knows no rules is tried if a plan that ignores them breaks at most so many.
FEW_RULES = 2
# Knapsacks suit machines with no more jobs than this.
FEW_TO_A_MACHINE = 25
# With no more jobs than this, the exact search may settle the makespan in the slow steps.
FEW_JOBS = 60
# A proof is made again, in finer units, once the cost to beat has fallen by this factor.
TIER = 4

# A repair of fewer moves than this gets an exact search at once, and one more when certified.
FEW_MOVES = 30
# Under rules, where walks are less sure, one of fewer than this gets a second walk.
SOME_MOVES = 100
# A quick walk is not made for the sake of less than this share of the cost.
NOT_WORTH_A_WALK = 2e-4
# Nodes of the exact search.
GLANCE, LOOK, LONG_LOOK = 2000, 10_000, 100_000
# Counts of jobs that A_ID and A_UN try, before they leave the cost to other steps.
CONFIGURATION_NODES = 40_000_000
# Cells of the knapsack tables.
BRIEF_PACKING = 30_000_000
# Machines looked at while making room for jobs, in a full solve and in a small delta; the most
# rounds of that, and how many in a row may fail.
MENDING_WORK, BRIEF_MENDING = 20_000_000, 20_000
MENDING_ROUNDS, MENDING_FAILURES = 50, 3
# The jobs that a chain may put off one machine, at first.
FIRST_EJECTED = 4
# The share of a solve's time that may go on room for jobs that wait or break a rule.
FOR_MENDING = 0.6
# Rounds of trades between domains, and swaps between machines, in one greedy plan.
TRADING_ROUNDS = 4
# Steps of annealing.
SHORT_WALK, SECOND_WALK = 50_000, 150_000
STEPS_A_MOVE = 10_000


def mending_efforts(jobs: int) -> list[tuple[int, int]]:
    """Nodes and steps for each try at what chains left unmet. The fewer the jobs, the tighter."""
    brief = LOOK, min(400_000, 2000 * jobs)
    return [brief, (20 * LONG_LOOK, 1_000_000)] if jobs <= FEW_JOBS else [brief]


def more_ejected(ejected: int, jobs: int) -> int:
    """After a round of chains that all failed. In the last, a whole machine may be cleared."""
    return jobs if ejected > FIRST_EJECTED else 4 * ejected


def first_steps(jobs: int) -> int:
    return min(300 * jobs, 100_000 + 10 * jobs)


def trading_work(jobs: int) -> int:
    """Pairs of jobs."""
    return 500_000 + 500 * min(jobs, 50_000)


def repair_steps(moves: int, has_peaks: bool, is_whole: bool) -> int:
    if not has_peaks:
        return 5000 + 300 * moves
    return balancing_steps(moves) if is_whole else SHORT_WALK // 2


def search_steps(moves: int) -> int:
    return min(50_000 + 2000 * moves, 150_000 + 100 * moves)


def balancing_steps(moves: int) -> int:
    return min(50_000 + STEPS_A_MOVE * moves, 600_000 + 100 * moves)


class Round(NamedTuple):
    """The effort of the slow steps in their `number`-th round: four times that of the last."""

    number: int

    def _grown(self, first: int) -> int:
        return first << 2 * min(self.number, 10)

    @property
    def tree_nodes(self) -> int:
        return self._grown(LONG_LOOK)

    @property
    def packing(self) -> int:
        return self._grown(10 * BRIEF_PACKING)

    @property
    def programme_nodes(self) -> int:
        return self._grown(500)

    @property
    def mending_work(self) -> int:
        return self._grown(MENDING_WORK // 4)

    def squeezing_steps(self, jobs: int) -> int:
        return self._grown(min(400_000, 2000 * jobs))

    def walk_steps(self, jobs: int, time_limit: float) -> int:
        """Up to about a quarter of the time limit."""
        longest = max(1_000_000, int(min(time_limit, 60) * 5_000_000))
        return min(self._grown(300_000 + 100 * jobs), longest, 40_000 * jobs)

    def balancing_steps(self, moves: int, resources: int, time_limit: float) -> int:
        """Up to about half of the time limit. One long walk does better than several short ones."""
        longest = max(1_000_000, int(min(time_limit, 20) * 8_000_000 / (1 + resources / 6)))
        return min(self._grown(min(200_000 + 3 * STEPS_A_MOVE * moves, 8_000_000)), longest)

    @property
    def packs(self) -> bool:
        """Knapsacks get three rounds to prove a cost, and then HiGHS takes over."""
        return self.number < 3

    @property
    def opens_a_method(self) -> bool:
        """The LP gives the same each time, so it runs only as each of those two begins."""
        return self.number == 0 or (not self.packs and Round(self.number - 1).packs)

    @property
    def programmes_makespan(self) -> bool:
        """The searches get two rounds at the makespan before HiGHS does."""
        return self.number >= 2
