"""Files that PETSc itself writes are read in parts, and other formats through rank 0."""

import numpy as np
import pytest

import sparsecp
from linsolve.petsc.library import petsc
from sparsecp import distributed, gallery
from sparsecp.formats.writing import write_problem

WHOLE = sparsecp.LCP(gallery.convection_diffusion(5).M, np.sin(np.arange(25)), -np.arange(25), np.arange(25))


def written(layout, path, *parts):
    PETSc = petsc()
    if layout.comm.rank == 0:
        alone = {"comm": PETSc.COMM_SELF}
        viewer = PETSc.Viewer().createBinary(str(path), "w", **alone)
        for part in parts:
            if part.ndim == 1:
                PETSc.Vec().createWithArray(part, **alone).view(viewer)
            else:
                PETSc.Mat().createAIJ(part.shape, csr=(part.indptr, part.indices, part.data), **alone).view(
                    viewer
                )
        viewer.destroy()
    layout.comm.Barrier()
    return path


def rewritten(layout, path, change):
    if layout.comm.rank == 0:
        path.write_bytes(change(path.read_bytes()))
    layout.comm.Barrier()
    return path


def check(layout, part, whole):
    assert part.n == whole.n
    np.testing.assert_array_equal(layout.joined(part.M.rows().toarray()), whole.M.toarray())
    for name in ("q", "lower", "upper"):
        np.testing.assert_array_equal(layout.joined(getattr(part, name)), getattr(whole, name))


@pytest.mark.parametrize("vectors", [1, 2, 3])
def test_a_matrix_and_its_vectors(layout, folder, vectors):
    parts = (WHOLE.M, WHOLE.q, WHOLE.lower, WHOLE.upper)[: 1 + vectors]
    check(layout, distributed.read(written(layout, folder / "p.bin", *parts)), sparsecp.LCP(*parts))


def test_vectors_in_files_of_their_own(layout, folder):
    M, q, upper = (written(layout, folder / name, getattr(WHOLE, name)) for name in ("M", "q", "upper"))
    part = distributed.read(M, q, lower=-3, upper=upper)
    check(layout, part, sparsecp.LCP(WHOLE.M, WHOLE.q, -3, WHOLE.upper))


def test_a_file_with_64_bit_integers_and_fewer_rows_than_ranks(layout, folder):
    pieces = [([1211216, 1, 1, 1, 1, 0], ">i8"), ([2.0], ">f8"), ([1211214, 1], ">i8"), ([-4.0], ">f8")]
    content = b"".join(np.array(*piece).tobytes() for piece in pieces)
    path = rewritten(layout, written(layout, folder / "p.bin", WHOLE.q), lambda _: content)
    check(layout, distributed.read(path), sparsecp.LCP([[2.0]], [-4.0]))


def replaced(at, number, kind=">i4"):
    new = np.array(number, kind).tobytes()
    return lambda old: old[:at] + new + old[at + len(new) :]


LAST_INDEX = 4 * (4 + WHOLE.n + WHOLE.M.nnz - 1)
DAMAGE = {
    "within the matrix.*truncated": lambda old: old[:300],
    "ends at byte 10": lambda old: old[:10],
    "within the vector q.*truncated": lambda old: old[:-1],
    "lower should begin at byte": lambda old: old + bytes(12),
    "must be square": replaced(8, 26),
    "stored densely": replaced(12, -1),
    "needs 8589934704": replaced(12, 2**31 - 1),
    "impossible length": replaced(16, -2),
    "entries, not": replaced(16, 2),
    "column index outside": replaced(LAST_INDEX, 25),
    "is NaN": replaced(LAST_INDEX + 4, np.nan, ">f8"),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_damaged_file_is_refused_on_every_rank(layout, folder, cause):
    path = rewritten(layout, written(layout, folder / "p.bin", WHOLE.M, WHOLE.q), DAMAGE[cause])
    with pytest.raises(ValueError, match=f"p.bin: .*{cause}"):
        distributed.read(path)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([WHOLE.M], "no q"),
        ([WHOLE.q, WHOLE.M], "the matrix should begin at byte 0, but there is a vector"),
        ([WHOLE.M, WHOLE.q[:3]], "q must have 25 entries, but has 3"),
        ([WHOLE.M, *[WHOLE.q] * 4], "holds more than"),
    ],
)
def test_wrong_contents_are_refused(layout, folder, parts, cause):
    with pytest.raises(ValueError, match=cause):
        distributed.read(written(layout, folder / "p.bin", *parts))


def test_a_missing_file_is_refused_on_every_rank(folder):
    with pytest.raises((ValueError, OSError), match="absent"):
        distributed.read(folder / "absent.bin")


def test_another_format_is_dealt_out_in_whole_nodes(layout, folder):
    whole = gallery.elastic_contact_2d(4)
    if layout.comm.rank == 0:
        write_problem(folder / "p.npz", whole)
    part = distributed.read(folder / "p.npz")
    check(layout, part, whole)
    np.testing.assert_array_equal(layout.joined(part.near_null_space), whole.near_null_space)
    assert len(part.rows) % 2 == 0
