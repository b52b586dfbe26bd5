import runpy

import numpy as np
import pytest
from needs import ROOT, need_module


@pytest.fixture(scope="module")
def example():
    need_module("skfem")
    need_module("matplotlib")
    return runpy.run_path(str(ROOT / "examples" / "cattaneo_mindlin.py"))


def test_the_stick_zone_and_the_shear_converge_there_and_back(example):
    errors = []
    for elements in 16, 96:
        surfaces = example["load_steps"](elements)
        for name, (stuck, shear) in example["theory"](surfaces).items():
            found = surfaces[name]
            assert 0.3 < stuck / found.half_width < 0.9
            assert abs(found.stuck - stuck) <= np.interp(stuck, found.x, found.widths)
            errors.append(
                np.abs(found.shear - shear) @ found.widths / (surfaces["sheared"].shear @ found.widths)
            )
    coarse, fine = np.reshape(errors, (2, 2))
    assert (fine < coarse / 3).all() and fine.max() < 0.05


def test_script_writes_its_picture(example, tmp_path):
    example["main"]([str(tmp_path / "zones.png")])
    assert (tmp_path / "zones.png").read_bytes().startswith(b"\x89PNG")
