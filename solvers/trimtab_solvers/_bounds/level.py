"""A bound on the cost of the least loads: those that, sorted from the highest, come first.

They are no higher, in that order, than those of any legal assignment in hand. That limits each
machine far below the makespan where pools are apart, or the longest jobs must be alone.
"""

import numpy as np

from .._model.arrays import Array, Model, usable_machines
from .._model.choices import loads_of
from .._model.numerics import DRIFT, FIT, NOISE, ROUNDING, round_up, sum_by
from .._model.rules import Rules
from .apart import domain_ceilings, separate_pools
from .eviction import Residents
from .makespan import least_times, speed_weights
from .rules import RuleCosts, machine_costs
from .zones import all_zones, with_zones


def _alone(loads: Array, least: Array) -> int:
    """How many of the longest jobs must be alone, given falling loads and least times."""
    count = min(len(loads), len(least))
    exact = loads[:count] <= least[:count] * (1 + ROUNDING)
    return count if exact.all() else int(exact.argmin())


def level_cost(
    model: Model,
    rules: Rules,
    at: Residents,
    rule_costs: RuleCosts | None,
    assignment: Array,
    steps: tuple[float, float],
) -> float:
    """`assignment` must be legal. `steps` are those that loads and costs come in, or 0."""
    (step, cost_step), m = steps, len(model.machines)
    load, least = loads_of(model, assignment), least_times(model, speed_weights(model))[0]
    pool, usable = separate_pools(model, rules, assignment), usable_machines(model)
    # Each machine holds one job of `hot` or longer, alone; or at most `top`, and at most `rest`
    # unless it is among the few of its pool that are `spared`.
    hot, top, rest, spared = np.full(m, np.inf), np.zeros(m), np.zeros(m), []
    by_pool = np.argsort(pool[assignment], kind="stable")
    for number in np.unique(pool).tolist():
        machines = np.flatnonzero((pool == number) & usable)
        low, end = np.searchsorted(pool[assignment], [number, number + 1], sorter=by_pool)
        loads, times = -np.sort(-load[machines]), -np.sort(-least[by_pool[low:end]])
        alone = _alone(loads, times)
        # A job that is nothing beside the long ones may join them within a rounding error.
        hot[machines] = times[alone - 1] if alone else np.inf
        top[machines] = rest[machines] = highest = loads[alone] if alone < len(loads) else 0.0
        if (
            step
            and highest
            and highest <= round_up(times[alone:].sum() / (len(loads) - alone), step) * FIT
        ):
            rest[machines] = highest - step
            spared.append((machines, int(np.count_nonzero(loads[alone:] > highest - step / 2))))

    ceilings = domain_ceilings(model, rules, assignment)
    top, rest = np.minimum(top, ceilings), np.minimum(rest, ceilings)

    def costs(limit: Array) -> Array:
        excess = at.load * (1 - DRIFT) - limit * (1 + 20 * NOISE)
        return np.minimum(
            machine_costs(at._replace(load=excess), rule_costs, 0.0, cost_step), keeping_one
        )

    home = np.repeat(np.arange(m), np.diff(at.first))
    # A machine that ends with one hot job alone does best to keep its dearest, and lose the rest.
    kept, long = np.full(m, -1), np.flatnonzero(least[at.job] >= hot[home])
    for k in long[np.argsort(at.cost[long])]:
        kept[home[k]] = k
    others = np.ones(len(home), bool)
    others[kept[kept >= 0]] = False
    others &= at.time > hot[home] * 20 * NOISE
    stuck = at.load - sum_by(home, at.time, m) >= hot * (1 - NOISE)
    keeping_one = np.where((kept >= 0) | stuck, sum_by(home, at.cost * others, m), np.inf)
    found, eased = costs(rest), costs(top)
    for machines, count in spared:
        with np.errstate(invalid="ignore"):
            saving = np.nan_to_num(found[machines] - eased[machines])
        lucky = machines[np.argsort(-saving, kind="stable")[:count]]
        found[lucky] = eased[lucky]
    # Which machines are best spared depends on the zones' own costs, so there all are spared.
    zones = [] if np.isfinite(hot).any() else all_zones(model, rules)
    bound = max(float(found.sum()), with_zones(zones, eased, top * (1 + 20 * NOISE), cost_step))
    return bound if bound < np.inf else 0.0
