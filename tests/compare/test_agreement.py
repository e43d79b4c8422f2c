import numpy as np
import pytest

import kkt_solver
from compare.agreement import measured
from compare.comparison import Run
from compare.verdict import verdict
from formulations import Solution, Status, Subproblem, preset
from formulations.physics import equal_shares


@pytest.fixture(scope="module")
def best():
    return kkt_solver.solve(preset()).replace(solver="kkt", solve_s=1e-5, upper_bound=None)


def section(*solutions, proof=None):
    return measured(solutions[0].kind, [Run(each) for each in solutions], proof)


def even(like, solver, **fields):
    allocation = equal_shares(like.problem, like.problem.resolution_min)
    return Solution(like.problem, allocation, solver, solve_s=1e-6, **fields)


def test_every_row_is_measured_against_the_bound(best):
    proof = best.replace(upper_bound=best.ucr * (1 + 1e-7))
    poor = even(best, "mine.py")
    first, second = section(best, poor, proof=proof).rows
    assert (first.solution.status, second.solution.status) == (Status.OPTIMAL, Status.FEASIBLE)
    assert first.shortfall == pytest.approx(1e-7, rel=1e-3)
    assert second.shortfall == pytest.approx(1 - poor.ucr / proof.upper_bound)
    assert (first.time_ratio, second.time_ratio) == pytest.approx((1, 0.1))


def test_an_answer_above_a_proven_bound_is_a_disagreement(best):
    false_proof = Solution(best.problem, None, upper_bound=0.99 * best.ucr)
    found = section(best, proof=false_proof)
    assert found.faults == ["kkt lies 1% above the proven bound on P1."]
    assert verdict([found]).startswith("FAILED")


def test_two_optimal_answers_that_differ_are_a_disagreement(best):
    poor = even(best, "other")
    found = section(best.replace(upper_bound=best.ucr), poor.replace(upper_bound=poor.ucr))
    assert any("other and kkt are both optimal" in fault for fault in found.faults)


def test_using_the_allowance_on_a_budget_is_no_disagreement_and_no_win():
    exact = kkt_solver.solve(Subproblem.first(preset())).replace(solver="kkt", tolerance=1e-9)
    wider = exact.allocation.bandwidth_hz * (1 + 9e-7)
    other = exact.replace(solver="other", allocation=exact.allocation._replace(bandwidth_hz=wider))
    found = section(exact, other)
    assert found.rows[0].shortfall == 0
    assert found.rows[1].shortfall < -2e-9
    largest_share = exact.allocation.bandwidth_hz.max() / exact.problem.scenario.bandwidth_hz
    assert found.rows[1].allocation_difference == pytest.approx(9e-7 * largest_share, rel=1e-3)
    assert not found.faults


def test_a_stall_is_put_down_to_a1_only_if_it_came_to_rest(best):
    stalled = even(best, "a1:kkt", solver_status="converged")
    cut_short = even(best, "a1:kkt", solver_status="time limit")
    found = section(best, stalled, cut_short)
    assert "algorithm's doing, and no disagreement" in found.rows[1].note
    assert "algorithm's doing" not in found.rows[2].note
    assert not found.faults


def test_only_a_failure_of_the_projects_own_solver_fails_the_comparison(best):
    failed = Solution(best.problem, None, "pyomo:ipopt", solve_s=1e-9)
    assert not section(best, failed).faults
    assert section(best, failed).rows[1].time_ratio is None
    assert section(failed.replace(solver="kkt")).faults == ["kkt failed on P1."]


@pytest.mark.parametrize(
    ("rival_s", "speed"),
    [(3e-3, "kkt is 300× as fast as pyomo:ipopt"), (5e-6, "pyomo:ipopt is 2× as fast as kkt")],
)
def test_the_verdict_takes_the_fastest_verified_rival(best, rival_s, speed):
    rivals = [
        best.replace(solver="cvxpy:ipopt", solve_s=1.0),
        best.replace(solver="pyomo:ipopt", solve_s=rival_s),
        even(best, "quick-but-wrong.py"),
    ]
    found = "3 of 4 answers are verified, and they agree"
    assert verdict([section(best, *rivals)]) == f"{found}; {speed}."


def test_the_verdict_claims_no_agreement_without_two_verified_answers(best):
    assert verdict([section(best, even(best, "x"))]) == "only kkt has a verified answer."
    nonsense = best.replace(solver="x", allocation=np.full((5, 5), np.nan))
    assert verdict([section(nonsense)]) == "no answer is verified."
