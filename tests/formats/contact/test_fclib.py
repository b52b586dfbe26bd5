import sys

import numpy as np
import pytest
import scipy.sparse as sp
from needs import need_module

import sparsecp
from sparsecp.formats import FormatError

pytestmark = pytest.mark.filterwarnings("error")

W = np.arange(1.0, 17).reshape(4, 4)


@pytest.fixture
def h5py():
    need_module("h5py")
    return pytest.importorskip("h5py")


def members(name, dense, layout="csr"):
    A = sp.coo_array(dense).asformat(layout)
    nz = {"csc": -1, "csr": -2, "coo": A.nnz}[layout]
    p, i = (A.col, A.row) if layout == "coo" else (A.indptr, A.indices)
    spare = [0, 0]
    arrays = {
        "m": [A.shape[0]],
        "n": [A.shape[1]],
        "nz": [nz],
        "p": p,
        "i": [*i, *spare],
        "x": [*A.data, *spare],
    }
    return {f"{name}/{key}": value for key, value in arrays.items()}


def local(layout="csr"):
    return members("W", W, layout) | {"vectors/q": [-1.0, 2, -3, 4], "vectors/mu": [0.5, 0], "spacedim": [2]}


def saved(h5py, tmp_path, arrays, root="fclib_local"):
    with h5py.File(tmp_path / "p.hdf5", "w") as file:
        for name, array in arrays.items():
            if array is not None:
                file[f"{root}/{name}"] = array
    return tmp_path / "p.hdf5"


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_local_problem_gives_its_normal_part(h5py, tmp_path, layout):
    lcp = sparsecp.read(saved(h5py, tmp_path, local(layout)), frictionless=True)
    assert lcp.M.toarray().tolist() == [[1, 3], [9, 11]] and lcp.q.tolist() == [-1, -3]


def test_friction_and_bilateral_constraints_are_read(h5py, tmp_path):
    V = np.array([[1.0], [0], [2], [3]])
    ties = members("V", V, "csc") | members("R", [[7.0]]) | {"vectors/s": [8.0]}
    problem = sparsecp.read(saved(h5py, tmp_path, local() | ties))
    assert np.array_equal(problem.W.toarray(), np.block([[W, V], [V.T, 7]])) and problem.q[-1] == 8
    assert (problem.mu.tolist(), problem.dimension, problem.lower[-1]) == ([0.5, 0], 2, -np.inf)


def test_a_global_problem_stored_as_one_triangle_is_mirrored(h5py, tmp_path):
    M = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
    H, f = np.array([[1.0, 0], [2, 1], [0, 1]]), np.array([-1.0, -5, 0])
    arrays = members("M", np.triu(M), "coo") | members("H", H, "coo")
    arrays |= {"vectors/f": f, "vectors/w": [0.25, 9], "vectors/mu": [0.0], "spacedim": [2]}
    with pytest.warns(UserWarning, match="triangle"):
        problem = sparsecp.read(saved(h5py, tmp_path, arrays, "fclib_global"))
    response = np.linalg.solve(M, H[:, 0])
    force = -(response @ f + 0.25) / (response @ H[:, 0])
    assert problem.forces(sparsecp.solve(problem).x) == pytest.approx([force])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vectors/q": None}, "vectors/q is missing"),
        ({"vectors/q": [1.0]}, "q must have 4 entries"),
        ({"vectors/q": "text"}, "real numbers"),
        ({"vectors/mu": [0.0]}, "W must have shape"),
        ({"spacedim": [5]}, "2 or 3"),
        ({"W/nz": [-7]}, "nz must be"),
        ({"W/i": np.full(16, 4)}, "outside 0 to 3"),
        ({"W/n": [2**40]}, "raise max_bytes"),
        ({"V/m": [1]}, "V/n is missing"),
    ],
)
def test_faults_are_refused_with_file_and_cause(h5py, tmp_path, change, message):
    with pytest.raises(FormatError, match=rf"p\.hdf5: .*{message}"):
        sparsecp.read(saved(h5py, tmp_path, local() | change), frictionless=True)


def test_an_absurd_array_and_other_files_are_not_read(h5py, tmp_path):
    (tmp_path / "other").write_bytes(np.zeros(4).tobytes())
    outside = [(str(tmp_path / "other"), 0, 32)]
    for message, options in {
        "max_bytes": {"shape": 10**12, "chunks": 10},
        "another file": {"external": outside},
    }.items():
        with h5py.File(saved(h5py, tmp_path, local() | {"vectors/q": None}), "a") as file:
            file.create_dataset("fclib_local/vectors/q", **{"shape": 4, "dtype": float} | options)
        with pytest.raises(FormatError, match=message):
            sparsecp.read(tmp_path / "p.hdf5", frictionless=True)
    linked = local() | {"vectors/q": h5py.ExternalLink(str(tmp_path / "other"), "q")}
    with pytest.raises(FormatError, match="is a link"):
        sparsecp.read(saved(h5py, tmp_path, linked), frictionless=True)


def test_a_truncated_file_is_never_half_read(h5py, tmp_path):
    whole = saved(h5py, tmp_path, local()).read_bytes()
    for length in range(1, len(whole), 211):
        (tmp_path / "p.hdf5").write_bytes(whole[:length])
        with pytest.raises(FormatError, match="cut short"):
            sparsecp.read(tmp_path / "p.hdf5", frictionless=True)


def test_without_h5py_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "p.hdf5").write_bytes(b"\x89HDF\r\n\x1a\n")
    with pytest.raises(FormatError, match="pip install h5py"):
        sparsecp.read(tmp_path / "p.hdf5")


def swapped(arrays):
    return {
        name[:-1] + {"/p": "i", "/i": "p"}.get(name[-2:], name[-1]): value for name, value in arrays.items()
    }


@pytest.mark.parametrize("as_in_the_header", [False, True])
def test_a_matrix_that_is_not_square_tells_which_index_is_the_row(h5py, tmp_path, as_in_the_header):
    H = np.array([[0, 1.0], [2, 0], [3, 4]])
    arrays = members("M", np.diag([1.0, 2, 4]), "coo") | members("H", H, "coo")
    arrays |= {"vectors/f": [0, 0, -4.0], "vectors/w": [0.0, 0], "vectors/mu": [0.0], "spacedim": [2]}
    problem = sparsecp.read(
        saved(h5py, tmp_path, swapped(arrays) if as_in_the_header else arrays, "fclib_global")
    )
    assert problem.forces(sparsecp.solve(problem).x) == pytest.approx(3 / (4 / 2 + 9 / 4))


def test_triplets_that_could_be_either_way_are_refused_unless_they_are_symmetric(h5py, tmp_path):
    with pytest.raises(FormatError, match="which index of the triplets of fclib_local/W is the row"):
        sparsecp.read(saved(h5py, tmp_path, local("coo")))
    arrays = local() | members("W", W + W.T, "coo")
    assert (sparsecp.read(saved(h5py, tmp_path, arrays)).M.toarray() == W + W.T).all()


def test_rolling_friction_is_refused_by_name(h5py, tmp_path):
    for arrays, root in (
        (local(), "fclib_global_rolling"),
        (local() | {"vectors/mu_r": [0.1, 0.1]}, "fclib_local"),
    ):
        with pytest.raises(FormatError, match="rolling friction"):
            sparsecp.read(saved(h5py, tmp_path, arrays, root))
