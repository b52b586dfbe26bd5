"""AMPL's solver protocol."""

import re

import numpy as np
import pytest
from nl_files import written

from sparsecp.cli import main

ROOT_OF_TWO = ["o1 o5 v0 n2 n2"], ["5 1 1"], ["2 0"]


def answer(folder):
    message, rest = (folder / "model.sol").read_text().split("\n\nOptions\n")
    *numbers, last = rest.splitlines()
    assert numbers[:8] == ["3", "1", "1", "0", "1", "0", "1", "1"] and message.startswith("sparsecp ")
    return float(numbers[8]), int(last.removeprefix("objno 0 "))


def test_result_codes_and_both_ways_to_give_options(tmp_path, monkeypatch):
    stub = written(tmp_path, *ROOT_OF_TWO, start=[50]).with_suffix("")
    assert main([stub, "-AMPL"]) == 0 and np.allclose(answer(tmp_path), [2**0.5, 0])
    monkeypatch.setenv("sparsecp_options", "max_iter 1 linear_solver = 'superlu'")
    assert main([f"{stub}.nl", "-AMPL"]) == 0 and answer(tmp_path)[1] == 400
    assert main([stub, "-AMPL", "max_iter=1e2"]) == 0 and answer(tmp_path)[1] == 0
    monkeypatch.delenv("sparsecp_options")
    written(tmp_path, ["o1 n-1 v0"], ["5 1 1"], ["2 0"])
    assert main([stub, "-AMPL"]) == 0 and answer(tmp_path)[1] == 200


@pytest.mark.parametrize(
    ("word", "words"), [("tool=1", "tol"), ("tol=small", "number"), ("tol", "needs a value")]
)
def test_a_bad_option_writes_no_answer(word, words, tmp_path, capsys):
    assert main([written(tmp_path, *ROOT_OF_TWO), "-AMPL", word]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "model.sol").exists()


def test_drivers_find_the_version(capsys):
    assert main(["-v"]) == 0 and re.match(r"sparsecp \d+\.\d+", capsys.readouterr().out)
