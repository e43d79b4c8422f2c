"""Solve seeded problems over wide ranges with `kkt`, and count what the checker says of them.

    python benchmarks/stress.py [--cases 100000] [--first 0]

It exits 1 if any answer is not verified, and lists the seeds for `compare.wide.wide_problem`.
"""

from __future__ import annotations

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
from rich.console import Console
from rich.progress import track

import kkt_solver
from compare.wide import fault_of, wide_problem


def outcome(seed: int) -> tuple[str, str, int]:
    solution = kkt_solver.solve(wide_problem(seed))
    return f"{solution.kind} {solution.status}", fault_of(solution), solution.iterations or 0


@click.command(help=__doc__)
@click.option("--cases", type=click.IntRange(min=1), default=100_000)
@click.option("--first", type=click.IntRange(min=0), default=0, help="The first seed.")
@click.option("--jobs", type=click.IntRange(min=1), help="Processes; by default one a core.")
def main(cases: int, first: int, jobs: int | None) -> None:
    kkt_solver.warm_up()
    seeds = range(first, first + cases)
    with ProcessPoolExecutor(jobs) as pool:
        running = pool.map(outcome, seeds, chunksize=200)
        outcomes = list(track(running, "Solving", cases, console=Console(stderr=True)))
    statuses, faults, passes = zip(*outcomes, strict=True)
    for status, count in sorted(Counter(statuses).items()):
        print(f"{status}: {count}")
    median, high, most = np.percentile([n for n in passes if n] or [0], [50, 99, 100])
    print(f"Passes: median {median:.0f}, 99th percentile {high:.0f}, most {most:.0f}")
    for seed, fault in zip(seeds, faults, strict=True):
        if fault:
            print(f"Seed {seed}: {fault}")
    print(f"{faults.count('')} of {cases} verified")
    sys.exit(any(faults))


if __name__ == "__main__":
    main()
