"""The peers on a problem from outside the gallery: which of them can take it, and their runs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness.isolation import Record

from peers import plain_problem
from peers.contest import DIFFUSION, ELASTICITY, SICONOS, TRON_JACOBI, Entrant, peer_limit
from peers.launch import WARM_UP_SIZE, Launcher
from peers.plain_problem import PlainProblem
from sparsecp.gallery import GENERATORS

SCALAR = (TRON_JACOBI, *DIFFUSION)
NAMES = tuple(dict.fromkeys(peer.name for peer in (*SCALAR, *ELASTICITY, SICONOS)))
# M counts as symmetric within this share of its largest entry, which allows for rounding in its assembly.
ASYMMETRY = 1e-12


def able(problem: PlainProblem) -> list[tuple[Entrant, str]]:
    """The peers that can take the problem, each with a generator of the gallery to warm it up on.

    All need a positive diagonal. Siconos needs the bounds 0 and infinity, and the others a symmetric M.
    """
    M, peers = problem.M, []
    if not (problem.q.size and (M.diagonal() > 0).all()):
        return []
    if abs(M - M.T).max() <= ASYMMETRY * abs(M).max():
        group, generator = (
            (ELASTICITY, "elastic-contact-3d") if problem.dofs_per_node > 1 else (SCALAR, "obstacle-2d")
        )
        peers += [(peer, generator) for peer in group]
    if not problem.lower.any() and np.isinf(problem.upper).all():
        peers.append((SICONOS, "sphere-pile"))
    return peers


def runs(
    file: Path, texts: list[str], launcher: Launcher, ours: float, limit: float
) -> Iterator[tuple[str, Record]]:
    """The name and the run of each able peer whose name holds one of `texts`. `ours` is our time."""
    finished, warm_up = [], file.with_name("warm-up.npz")
    for peer, generator in able(plain_problem.load(str(file))):
        if any(text.lower() in peer.name.lower() for text in texts):
            plain_problem.save(warm_up, plain_problem.plain(GENERATORS[generator](WARM_UP_SIZE)))
            run = launcher.run(peer, file, warm_up, min(limit, peer_limit(ours, finished)))
            if run["status"] == "solved":
                finished.append(run["seconds"])
            yield peer.name, run
