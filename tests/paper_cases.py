"""Problems that the tests of the paper's algorithms share."""

from functools import cache

from compare.validation.suite import reference_cases


@cache
def case(name):
    (found,) = reference_cases(name)
    return found


def p5(name):
    return case(f"subproblem/{name}").subproblem


def with_cell(problem, **changes):
    return problem.replace(scenario=problem.scenario.replace(**changes))
