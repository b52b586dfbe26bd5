"""The libraries that factorize, under forks, signals and limits. Each runs in a process of its own."""

import subprocess
import sys

import pytest
from needs import need_backend, need_module

from linsolve import LinearSolverError
from linsolve.analysis import metis
from sparsecp import gallery

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's forks, signals and /proc")

PRELUDE = """
import os, signal, sys
import numpy as np
import linsolve
from sparsecp import gallery

def solved(name, size=16):
    solver = linsolve.LinearSolver(name)
    solver.set_matrix(gallery.obstacle_3d(size).M)
    solver.factorize()
    return solver.solve(np.ones(size**3)).converged

def in_a_fork(name):
    if not (child := os.fork()):
        signal.alarm(30)
        os._exit(0 if solved(name) else 1)
    return os.waitpid(child, 0)[1]
"""


def printed(program):
    ended = subprocess.run([sys.executable, "-c", PRELUDE + program], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout.strip()


def test_pardiso_works_in_a_fork_of_a_process_that_has_used_it(monkeypatch):
    need_backend("pardiso")
    need_module("sksparse")  # which brings GNU OpenMP
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    assert printed("print(solved('cholmod'), solved('pardiso'), in_a_fork('pardiso'))") == "True True 0"


def test_a_fork_does_not_wait_for_its_parent_s_turn_in_cvxopt():
    need_module("cvxopt")
    program = """
sys.modules["sksparse"] = None
from linsolve.direct.cholmod import wheels
with wheels.Factor(gallery.obstacle_2d(4).M, True, True)._own_options():
    print(in_a_fork("cholmod"))
"""
    assert printed(program) == "0"


def test_mkl_is_not_loaded_into_too_small_an_address_space():
    need_backend("pardiso")
    program = """
import resource
solved("superlu", 8)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150_000_000,) * 2)
try:
    solved("pardiso", 8)
except linsolve.LinearSolverError as error:
    print(error)
"""
    assert "ulimit" in printed(program)


def test_a_sigterm_during_the_dissection_reaches_its_handler_and_so_does_the_next():
    need_module("pymetis")
    program = """
import subprocess, pymetis
from linsolve.analysis import metis

matrix, dissect, calls, caught = gallery.obstacle_3d(45).M, pymetis.nested_dissection, [], []
signal.signal(signal.SIGTERM, lambda *_: caught.append(1))

def disturbed(graph):
    if not calls:
        calls.append(subprocess.Popen(f"sleep 0.1; kill {os.getpid()}", shell=True))
    return dissect(graph)

pymetis.nested_dissection = disturbed
order = metis.dissection(matrix)
calls[0].wait()
signal.raise_signal(signal.SIGTERM)
print(len(caught), np.array_equal(np.sort(order), np.arange(45**3)))
"""
    assert printed(program) == "2 True"


def test_a_dissection_without_memory_is_named(monkeypatch):
    need_module("pymetis")

    def failing(_):
        raise RuntimeError("Caught an unknown exception!")

    monkeypatch.setattr("pymetis.nested_dissection", failing)
    monkeypatch.setattr(metis, "free_bytes", lambda: 1e3)
    with pytest.raises(LinearSolverError, match="out of memory"):
        metis.dissection(gallery.obstacle_2d(9).M)
