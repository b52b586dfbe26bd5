import runpy

import pytest
from needs import ROOT, need_module


@pytest.fixture
def main(monkeypatch):
    need_module("skfem")
    need_module("matplotlib")
    monkeypatch.syspath_prepend(ROOT / "examples")
    return runpy.run_path(str(ROOT / "examples" / "two_bodies.py"))["main"]


def test_script_agrees_with_hertz_and_writes_its_picture(main, tmp_path):
    main([str(tmp_path / "pressure.png")])
    assert (tmp_path / "pressure.png").read_bytes().startswith(b"\x89PNG")


def test_script_fails_on_a_mesh_that_is_too_coarse(main, tmp_path):
    with pytest.raises(SystemExit, match="error exceeds"):
        main([str(tmp_path / "pressure.png"), "--elements", "10"])
