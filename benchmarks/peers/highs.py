"""HiGHS on the plain assignment MILP."""

import highspy
import numpy as np

from .question import Answer, Question


def solve(question: Question) -> Answer:
    n, m = len(question.times), question.machines
    triples = [
        (j, i, time, question.price(j, i)) for j in range(n) for i, time in question.options(j)
    ]
    job, machine, time, price = np.array(triples).T
    count, highs, found_at = len(job), highspy.Highs(), [0.0]
    for name, value in (
        ("output_flag", False),
        ("time_limit", question.seconds),
        ("mip_rel_gap", 0.0),
    ):
        highs.setOptionValue(name, value)
    low = np.r_[np.ones(n), np.full(m, -np.inf)]
    high = np.r_[np.ones(n), np.full(m, question.cap or 0)]
    highs.addRows(
        n + m, low, high, 0, np.zeros(n + m, np.int32), np.zeros(0, np.int32), np.zeros(0)
    )
    rows = np.stack((job, n + machine), 1).ravel().astype(np.int32)
    values, every = np.stack((np.ones(count), time), 1).ravel(), np.arange(count, dtype=np.int32)
    highs.addCols(count, price, np.zeros(count), np.ones(count), 2 * count, 2 * every, rows, values)
    highs.changeColsIntegrality(count, every, np.ones(count, np.uint8))
    if question.cap is None:
        highs.addCol(1, 0, np.inf, m, np.arange(n, n + m, dtype=np.int32), -np.ones(m))
        if (time == np.rint(time)).all():
            highs.changeColIntegrality(count, highspy.HighsVarType.kInteger)
    if question.hint:
        highs.setSolution(count, every, 1.0 * (np.array(question.hint)[job.astype(int)] == machine))
    highs.cbMipImprovingSolution.subscribe(
        lambda event: found_at.append(event.data_out.running_time)
    )
    highs.run()
    if highs.getInfo().primal_solution_status != 2:
        return Answer(None, highs.getRunTime())
    chosen = np.array(highs.getSolution().col_value[:count]) > 0.5
    assignment = machine[chosen].astype(int).tolist()
    return Answer(assignment, found_at[-1] or highs.getRunTime(), highs.getInfo().mip_dual_bound)
