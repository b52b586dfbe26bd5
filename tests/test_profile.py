"""What a first solve must load has its own line in the profile."""

import json
import subprocess
import sys

SCRIPT = """
import json
import sparsecp
from sparsecp import gallery

print(json.dumps([sparsecp.solve(gallery.obstacle_2d(250)).profile.to_dict() for _ in range(2)]))
"""


def test_imports_and_kernels_are_charged_to_the_first_solve_alone():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    first, second = json.loads(done.stdout)
    assert first["calls"]["loading"] > 5 and second["calls"]["loading"] == second["seconds"]["loading"] == 0
    assert {**first["calls"], "loading": 0} == second["calls"]
    assert abs(sum(first["seconds"].values()) - first["total_seconds"]) < 1e-9
