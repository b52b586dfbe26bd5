"""Whatever is wrong with the cache of kernels costs a compilation, and is mended if it can be."""

import importlib.util
import itertools
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from linsolve.sparse.compiling import inner\n\n@inner\ndef tripled(x):\n    return 3 * x\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the kernel as a new process would, and tells whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(SOURCE)

    def run(x=5):
        spec = importlib.util.spec_from_file_location("some_kernels", tmp_path / "kernels.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        assert module.tripled(x) == 3 * x
        return bool(module.tripled.stats.cache_hits)

    return run


DAMAGES = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "noise": lambda data: bytes(byte ^ 0x55 for byte in data),
    "a hole": lambda data: data[: len(data) // 5] + bytes(40) + data[len(data) // 5 + 40 :],
}


@pytest.mark.parametrize(("damage", "suffix"), list(itertools.product(DAMAGES, ["nbi", "nbc"])))
def test_a_damaged_file_is_written_anew(run, damage, suffix, tmp_path):
    assert [run(), run()] == [False, True]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [run(), run()] == [False, True]


def test_the_code_for_other_types_is_not_taken(run, tmp_path):
    assert [run(5), run(0.5)] == [False, False]
    first, second = sorted(tmp_path.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert [run(0.5), run(0.5), run(5)] == [False, True, True]


@pytest.mark.parametrize("refused", ["_save_index", "_save_data"])
def test_a_full_disk_is_no_error(run, refused, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, refused, full)
        assert [run(), run()] == [False, False]
    assert [run(), run()] == [False, True]
