"""One solve of a gallery problem, in a process of its own."""

from typing import Any

import sparsecp
from harness.isolation import Record, outcome, report, timed
from harness.residual import checked_status
from sparsecp import gallery


def measure(
    generator: str,
    size: int,
    *,
    limit: float,
    warm_up: int | None = None,
    repeats: int = 1,
    env: dict[str, str] | None = None,
    **options: str,
) -> Record:
    """The checked status, time, iterations and peak memory. `warm_up` sizes an untimed first solve."""
    job = {"generator": generator, "size": size, "warm_up": warm_up, "options": options}
    return outcome("harness.gallery_run:solve", env=env, limit=limit, repeats=repeats, **job)


def solve(
    generator: str, size: int, warm_up: int | None, options: dict[str, Any], limit: float, repeats: int
) -> None:
    """In the child."""
    build = getattr(gallery, generator)
    if warm_up:
        sparsecp.solve(build(warm_up), **options)
    problem = build(size)
    report(n=problem.n)
    result, record = timed(lambda: sparsecp.solve(problem, **options), limit, repeats)
    report(iterations=result.iterations, **record, **checked_status(problem, result))
