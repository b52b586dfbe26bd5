import subprocess
import sys
from dataclasses import replace
from time import perf_counter

import pytest

import sparsecp
from sparsecp import gallery
from sparsecp.text.tables import Table


@pytest.mark.parametrize(
    "make, size, backend",
    [
        (gallery.obstacle_2d, 110, "superlu"),
        (gallery.obstacle_2d, 150, "amg"),
        (gallery.bratu_obstacle, 100, "auto"),
    ],
)
def test_the_phases_add_up_to_the_wall_time(make, size, backend):
    problem = make(size)
    began = perf_counter()
    profile = sparsecp.solve(problem, method="interior", linear_solver=backend).profile
    wall = perf_counter() - began
    assert sum(profile.seconds.values()) == pytest.approx(wall, rel=0.05)
    for phase, seconds in profile.seconds.items():
        assert sum(step[phase] for step in profile.by_iteration) <= seconds + 1e-9


def test_results_and_profiles_print_their_facts_and_keep_text_as_text():
    result = sparsecp.solve(gallery.torsion(40), method="interior", linear_solver="superlu")
    lines = [line.split() for line in f"{result}\n{result.profile}".splitlines()]
    assert ["status", "solved"] in lines and ["unknowns", "1,600"] in lines
    assert ["total", f"{result.profile.total_seconds:.4f}"] in lines
    profile = replace(result.profile, linear_solver={"name": "<b>"})
    for shown in (replace(result, message="<b>", linear_solver="<b>"), profile):
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()


def test_a_table_aligns_words_left_and_numbers_right():
    table = Table([("a\n", "1"), ("long", "1000")], ("x", "y"), numeric=[1])
    assert table.text().splitlines() == ["x        y", "a\\n      1", "long  1000"]


def test_importing_the_package_and_its_command_line_loads_no_matplotlib():
    code = "import sys, sparsecp.cli; sparsecp.report.write; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
