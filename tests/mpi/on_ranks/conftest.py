"""For cases that run under mpiexec, every rank the same ones. `test_launches.py` starts them."""

import os

import numpy as np
import pytest
import scipy.sparse as sp

from linsolve.petsc.library import mpi
from sparsecp import distributed


def pytest_runtest_logreport(report):
    """The other ranks would wait for ever for one that has left a case early."""
    if report.failed and report.fspath.count("on_ranks") and mpi().COMM_WORLD.size > 1:
        text = f"\n{report.nodeid} on rank {mpi().COMM_WORLD.rank}\n{report.longreprtext}\n"
        os.write(2, text.encode())
        mpi().COMM_WORLD.Abort(1)


class Layout:
    """Cuts serial problems into this rank's part. The rank `idle` gets no rows, unless it is alone."""

    def __init__(self, idle=None):
        self.comm = mpi().COMM_WORLD
        self.last = self.comm.rank == self.comm.size - 1
        self._shares = np.arange(1.0, self.comm.size + 1)
        if idle is not None and self.comm.size > 1:
            self._shares[idle] = 0

    def rows(self, n):
        cuts = np.round(n * np.r_[0, np.cumsum(self._shares)] / self._shares.sum()).astype(int)
        return slice(*cuts[self.comm.rank : self.comm.rank + 2])

    def part(self, whole):
        own = self.rows(whole.n)
        bounds = whole.lower[own], whole.upper[own]
        if hasattr(whole, "M"):
            modes = None if whole.near_null_space is None else whole.near_null_space[own]
            return distributed.LCP(whole.M[own], whole.q[own], *bounds, near_null_space=modes)
        return distributed.NCP(
            lambda x: whole.f(x)[own],
            lambda x: sp.csr_array(whole.jac(x))[own],
            own.stop - own.start,
            *bounds,
            reads=range(whole.n),
        )

    def joined(self, vector):
        return np.concatenate(self.comm.allgather(vector))

    def agreed(self, result):
        """The result, once it is seen that all ranks tell the same story."""
        story = (result.status, result.message, result.iterations, result.method, repr(result.worst_rows))
        assert len(set(self.comm.allgather(story))) == 1
        return result


@pytest.fixture
def layout():
    return Layout()


def pytest_generate_tests(metafunc):
    if "any_layout" in metafunc.fixturenames:
        idle = {"uneven": None} | ({"first-idle": 0, "last-idle": -1} if mpi().COMM_WORLD.size > 1 else {})
        metafunc.parametrize("any_layout", [Layout(rank) for rank in idle.values()], ids=list(idle))


@pytest.fixture
def folder(tmp_path):
    """One folder for all ranks."""
    return mpi().COMM_WORLD.bcast(tmp_path)
