"""The command that times friction, and its own measure of the error."""

import numpy as np
import pytest
from needs import data_folder, need_module
from rubbing import local_error, planted_local


def test_the_error_is_fclibs(module):
    problem, r, *_ = planted_local(0, mu=np.resize([0, 0.5], 12))
    local, wrong = module("harness.coulomb").Local(problem.W, problem.q, problem.mu), r[::-1]
    assert local.error(r) < 1e-15
    assert local.error(wrong) == pytest.approx(local_error(problem.W, problem.q, problem.mu, wrong))


def test_a_trial_of_the_elastic_bodies(command):
    need_module("skfem")
    field = data_folder().parent / "field.py"
    flags = "--only", "elastic", "--scale", 0.005, "--repeats", 1, "--field", field
    assert command("friction.py", *flags).stdout.count("| solved |") == 4
