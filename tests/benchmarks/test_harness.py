"""The benchmarks' own judgement: the check, the limits, and who counts as the fastest peer."""

import dataclasses

import numpy as np
import pytest

import sparsecp


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e6])
def test_a_false_solved_is_flagged_in_any_units(module, unit):
    problem = sparsecp.LCP([[2, 1], [1, 2]], [-4 * unit, unit])
    result = sparsecp.solve(problem)

    def status(x):
        return module("harness.residual").checked_status(
            problem, dataclasses.replace(result, x=unit * np.array(x))
        )

    assert status([2, 0])["status"] == "solved"
    for wrong in [2 + 1e-7, 0], [2, -1e-20], [np.nan, 0]:
        assert status(wrong)["status"] == "FALSE solved"


def test_a_child_that_overruns_or_crashes_is_recorded_so(module, tmp_path):
    (tmp_path / "job.py").write_text(
        "import threading\nfrom harness import isolation\n"
        "def hang(): isolation.timed(threading.Event().wait, 0.1, 1)\n"
        "def crash(): raise OSError('no such peer')\n"
    )
    outcome, env = module("harness.isolation").outcome, {"PYTHONPATH": str(tmp_path)}
    assert outcome("job:hang", env=env)["status"] == "timed out"
    crash = outcome("job:crash", env=env)
    assert crash["status"] == "crashed" and "no such peer" in crash["message"]


@pytest.mark.parametrize(
    ("runs", "seconds", "at_least"),
    [
        ([("solved", 9, 0), ("solved", 7, 0), ("gave up", 1, 1e-7), ("timed out", 10, None)], 7, False),
        ([("solved", 30, 0), ("timed out", 10, None)], 10, True),
        ([("gave up", 2, 1e-5), ("gave up", 5, 1e-7), ("timed out", 10, None)], 5, False),
        ([("gave up", 2, 1e-1), ("timed out", 10, None)], 10, True),
        ([("gave up", 2, 1e-1), ("crashed", None, None)], 2, False),
    ],
)
def test_the_time_to_beat(module, runs, seconds, at_least):
    peers = {str(run): dict(zip(("status", "seconds", "residual"), run, strict=True)) for run in runs}
    rival = module("peers.standings").rival(peers)
    assert (rival.seconds, rival.at_least) == (seconds, at_least)


@pytest.mark.parametrize(
    ("ours", "finished", "limit"),
    [(2, [], 50), (2, [30, 20], 22), (2, [100], 50), (0.1, [], 10), (2, [1], 10)],
)
def test_a_peer_runs_for_a_multiple_of_our_time_or_until_it_cannot_be_fastest(module, ours, finished, limit):
    assert module("peers.contest").peer_limit(ours, finished) == pytest.approx(limit)


def test_the_gap_of_braess_network(module, data):
    files = [data / "tntp" / "Braess-Example" / f"Braess_{part}.tntp" for part in ("net", "trips")]
    wardrop = module("harness.wardrop")
    assess, roads = wardrop.assess, wardrop.read(files, 0, 0)
    assert assess(roads, np.array([4.0, 2, 2, 2, 4])) == pytest.approx({"objective": 386, "gap": 0}, abs=1e-6)
    # Without the bypass everyone takes 83, and the route through it would take 70.
    assert assess(roads, np.array([3.0, 3, 3, 0, 3]))["gap"] == pytest.approx(13 / 83)
