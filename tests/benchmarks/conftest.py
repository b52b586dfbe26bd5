"""The benchmarks are scripts, so their tests import them by path or run them."""

import importlib
import os
import subprocess
import sys

import pytest
from needs import ROOT

BENCHMARKS = ROOT / "benchmarks"


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


@pytest.fixture
def command():
    """`command(script, *flags)` runs a benchmark, and checks its exit status."""

    def run(script, *flags, exit_status=0):
        done = subprocess.run(
            [sys.executable, BENCHMARKS / script, *map(str, flags)],
            env=os.environ | {"SPARSECP_FIELD_CACHE": "", "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == exit_status, done.stderr
        return done

    return run
