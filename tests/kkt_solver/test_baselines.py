import itertools

import numpy as np
import pytest
from certificate_cases import THREE_RUNGS, as_custom, on_short_ladders, rising, shortest_delay_s
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import kkt_solver
from formulations import Allocation, InputError, measure, mixed_scenario, mixed_subproblem, preset
from formulations.checker.feasibility import worst_excess
from kkt_solver import baselines

ALL = [baselines.average, baselines.radio, baselines.compute]
RADIO, COMPUTE = [0, 1, 2], [3, 4]


def slsqp_ratio(cell, rows, resolution_px=None):
    """Return the best ratio by SciPy, with these rows of the average allocation set free."""
    fixed = np.array(baselines.average(cell.replace(max_delay_s=None)).allocation)
    if resolution_px is not None:
        fixed[2] = resolution_px
    lowest, highest = 1e-9 * fixed, len(cell) * fixed
    lowest[2], highest[2], highest[4] = cell.resolution_min, cell.resolution_max, fixed[4]
    budgets = np.array([cell.bandwidth_hz, cell.power_w, cell.server_cpu_hz])

    def allocation(logs):
        table = fixed.copy()
        table[rows] = np.exp(logs[:-1]).reshape(len(rows), -1)
        return Allocation(*table)

    def loss(logs):
        got = measure(cell, allocation(logs))
        cost = cell.energy_weight * got.energy_j.total.sum() + cell.delay_weight * np.exp(logs[-1])
        return np.log(cost / got.utility.sum())

    def slacks(logs):
        chosen = allocation(logs)
        spare = np.log(budgets / np.array(chosen)[[0, 1, 3]].sum(axis=1))
        waits = logs[-1] - np.log(measure(cell, chosen).delay_s.total)
        return np.concatenate([spare[np.isin([0, 1, 3], rows)], waits])

    start = np.log([*fixed[rows].ravel(), measure(cell, Allocation(*fixed)).system_delay_s])
    bounds = np.log(
        [[*lowest[rows].ravel(), 1e-9], [*highest[rows].ravel(), cell.max_delay_s or 1e12]]
    )
    logs = minimize(
        loss, start, method="SLSQP", bounds=bounds.T, constraints={"type": "ineq", "fun": slacks},
        options={"ftol": 1e-13, "maxiter": 400},
    ).x  # fmt: skip
    got = measure(cell, allocation(logs))
    feasible = worst_excess(cell, allocation(logs), got.system_delay_s).share < 1e-7
    return got.ucr if feasible else 0.0


def own_shortest_s(baseline, cell):
    return baseline(cell.replace(max_delay_s=1e-12)).details["baseline_shortest_delay_s"]


def with_binding_deadline(baseline, cell):
    free_s = baseline(cell).performance.system_delay_s
    return cell.replace(max_delay_s=np.sqrt(own_shortest_s(baseline, cell) * free_s))


def test_average_is_the_papers_equal_split_at_2k():
    solution = baselines.average(preset(users=4))
    assert np.array(solution.allocation).T.tolist() == [[5e9, 7.5, 2048 * 1080, 75e9, 50e9]] * 4
    assert (solution.solver, solution.status) == ("baseline:average", "feasible")


@pytest.mark.parametrize("baseline", [baselines.average, baselines.compute])
def test_a_user_who_may_not_have_2k_gets_the_nearest_allowed(baseline):
    cell = preset(users=3).replace(
        resolution_min=[3e6, 1e5, 1e5],
        resolution_max=[8e6, 1e6, 8e6],
        resolutions=[None, None, (1e6, 2.5e6, 8e6)],
    )
    assert baseline(cell).allocation.resolution_px.tolist() == [3e6, 1e6, 2.5e6]


@given(users=st.integers(1, 12), seed=st.integers(0, 10_000))
def test_each_baseline_lies_between_average_and_the_optimum_and_keeps_its_fixed_part(users, seed):
    cell = mixed_scenario(users, seed)
    average, bound = baselines.average(cell), kkt_solver.certify(cell).upper_bound
    for baseline, fixed in ((baselines.radio, COMPUTE), (baselines.compute, RADIO)):
        solution = baseline(cell)
        assert average.ucr * (1 - 1e-9) <= solution.ucr <= bound
        kept, wanted = np.array(solution.allocation)[fixed], np.array(average.allocation)[fixed]
        assert kept == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("deadline", [False, True], ids=["free", "deadline"])
@pytest.mark.parametrize(
    ("baseline", "rows"), [(baselines.radio, RADIO), (baselines.compute, COMPUTE)]
)
@pytest.mark.parametrize("seed", range(4))
def test_an_optimising_baseline_matches_an_independent_solve(baseline, rows, seed, deadline):
    cell = rising(3, seed)
    cell = with_binding_deadline(baseline, cell) if deadline else cell
    found, independent = baseline(cell).ucr, slsqp_ratio(cell, rows)
    assert independent * (1 - 1e-6) <= found <= independent * (1 + 1e-4)


@pytest.mark.parametrize("utility", [lambda cell: cell, as_custom], ids=["log", "custom"])
def test_radio_takes_the_best_of_all_rungs(utility):
    cell = on_short_ladders(rising(2, 3))
    choices = itertools.product(THREE_RUNGS, repeat=2)
    best = max(slsqp_ratio(cell, [0, 1], rungs) for rungs in choices)
    assert baselines.radio(utility(cell)).ucr == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("baseline", ALL)
def test_a_baseline_meets_its_own_shortest_delay_and_says_so_when_asked_for_less(baseline):
    cell = preset("paper-literal", 3).replace(frames=[30, 300, 900], device_cpu_hz=1e11)
    own_s = own_shortest_s(baseline, cell)
    assert baseline(cell.replace(max_delay_s=own_s)).ucr > 0
    missed = baseline(cell.replace(max_delay_s=np.sqrt(own_s * shortest_delay_s(cell))))
    assert (missed.status, missed.allocation) == ("failed", None)
    assert f"its shortest delay is {own_s:.7g} s" in missed.message


@pytest.mark.parametrize("baseline", ALL)
def test_a_deadline_that_nobody_can_meet_is_infeasible(baseline):
    cell = mixed_scenario(4, 3)
    solution = baseline(cell.replace(max_delay_s=shortest_delay_s(cell) / 2))
    assert solution.status == "infeasible"
    assert solution.shortest_delay_s == pytest.approx(shortest_delay_s(cell), rel=1e-6)


@pytest.mark.parametrize("baseline", ALL)
def test_a_subproblem_is_refused(baseline):
    with pytest.raises(InputError, match="Give a Scenario"):
        baseline(mixed_subproblem())
