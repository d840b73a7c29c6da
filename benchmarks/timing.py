"""Timing several things in one run, fairly on a noisy machine."""

import time
from collections.abc import Callable, Mapping


def fastest(
    jobs: Mapping[str, Callable[[], object]], rounds: int = 7, warm: bool = True
) -> dict[str, float]:
    """Each job's best time in seconds. The jobs take turns, after a round to warm up."""
    best = dict.fromkeys(jobs, float("inf"))
    for turn in range(not warm, rounds + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            if turn:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def report(title: str, seconds: Mapping[str, float], values: int) -> None:
    """Print each time, and its ratio to the first."""
    print(f"\n{title}")
    first = next(iter(seconds.values()))
    for name, time_taken in seconds.items():
        each = time_taken / values * 1e9
        print(
            f"  {name:44}{time_taken:8.3f} s{each:9.2f} ns a value{time_taken / first:9.2f}×",
            flush=True,
        )
