"""A table is read by its labels, or refused."""

import csv
import io
import random

import pytest

from sparsecp.formats import FormatError, read_vector

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text, name="q", n=2):
        (tmp_path / "t.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_vector(tmp_path / "t.csv", n, name=name).tolist()

    return read


def test_whatever_the_csv_module_writes_is_read_back(read):
    rng = random.Random(0)
    pieces = ["bay", " ", "#", "%", "//", ",", ";", "\t", '"', "\n", "4", "é", "'"]
    for _ in range(300):
        values, place = [rng.uniform(-9, 9) for _ in range(3)], rng.randrange(3)
        rows = [["k" + "".join(rng.choices(pieces, k=3)) for _ in range(2)]]
        rows += [["".join(rng.choices(pieces, k=4)) for _ in range(2)] for _ in values]
        for row, cell in zip(rows, ["q", *values], strict=True):
            row.insert(place, cell)
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text := io.StringIO(), delimiter=rng.choice(",;\t"), quoting=quoting).writerows(rows)
        assert read(text.getvalue(), n=3) == values, text.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "#,upper\n1,0.5\n2,4\n",
        "# lower upper\n0 0.5\n0 4\n",
        "# upper\n0.5\n4\n",
        ", 0,\n0, 0.5,\n1, 4,\n",
        "lb,ub\n0,0.5\n0,4\n",
        "Lower bound [mm];Upper bound [mm]\n0;0,5\n0;4\n",
        "upper bound\n1 0.5\n2 4\n",
        "Quantity,upper\nbay,upper\nA,0.5\nB,4\n",
        "bay,upper\n#1,0.5\nB,4\n",
        "bay,upper\nA,0.5\n#B,9\nC,4\n",
        "bay,upper # in mm\n# two bays\nA,0.5 # left, low\nB,4,,\n",
        '"bay" ,"upper"\n"A" , 0.5\n"B" ,4\n',
        "lower,upper\n2,0.5\n1,4\n",
        "upper, lower\n0.5, 0\n4, 0\n",
    ],
)
def test_the_label_finds_the_column(read, text):
    assert read(text, "upper") == [0.5, 4]


@pytest.mark.parametrize("heading", ["upper", "UB", "Upper limit (mm)", "x_max", "the upper stops", "q", "x"])
@pytest.mark.parametrize("layout", ["{}\n3\n4\n", "{}\nmm\n3\n4\n", "i,{}\n1,3.5\n2,4\n", "i;{}\n1;3\n2;4\n"])
def test_another_vector_is_not_taken(read, heading, layout):
    with pytest.raises(FormatError, match="the numbers are headed .* no column is headed 'lower'"):
        read(layout.format(heading), "lower")


@pytest.mark.parametrize(
    "cell", ["2.5%", "2.5 %", "2,5 %", "2.5 % a year", "2.5 kN", "$2.5", "(2.5)", "2.5-", "2.5k"]
)
@pytest.mark.parametrize("layout", ["bay;q\nA;{}\nB;1\n", "q;bay\n1;A\n{};B\n", "{}\n1\n", "q\n1\n{}\n"])
def test_a_unit_or_a_sign_is_never_dropped(read, cell, layout):
    with pytest.raises(FormatError, match=r"line \d"):
        read(layout.format(cell))


@pytest.mark.parametrize(
    ("text", "n", "message"),
    [
        ("bay,q\n2,0.5\n1,4\n", 2, "'bay' numbers the rows in another order"),
        ("q,Node ID\n0.5,1\n4,0\n", 2, "'Node ID' numbers the rows in another order"),
        ("i,load\n1,\n2,\n", 2, "only the rows' numbers"),
        (",0\n1,0.5\n0,4\n", 2, "there are 2 columns"),
        ("# upper\n0.5\n4\n", 2, "headed 'upper'"),
        ("q;lower\n1.250;0,5\n30;0\n", 2, "points in q may part thousands"),
        ('q,bay\n1,"A\n2,B\n', None, "line 2: .* quote is not closed"),
        ("bay,q\nA,1.5\n#B,2\n", None, "line 3: this may be a row or a comment"),
        ("bay,q\nA,1.5\nB,1,5\n", 2, "line 3: expected 2 cells"),
        ("bay;q\nA;1\nB;2\xa0500\n".encode("cp1252"), 2, "line 3"),
        ("bay,q\nA,1\nB,2\n".encode("utf-16"), 2, "not UTF-8.*UTF-16"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(read, text, n, message):
    with pytest.raises(FormatError, match=message):
        read(text, n=n)


def test_labels_in_a_code_page_do_not_stand_in_the_way(tmp_path):
    (tmp_path / "table.csv").write_bytes("Größe;q\nNord;1,5\nSüd;2\n".encode("cp1252"))
    assert read_vector(tmp_path / "table.csv", 2, name="q").tolist() == [1.5, 2]


@pytest.mark.parametrize("text", ['"","x"\n"1",0.5\n"2",4\n', '"x"\n0.5\n4\n'])
def test_the_heading_that_r_gives_any_vector_names_none(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    assert read_vector(tmp_path / "table.csv", 2, name="q").tolist() == [0.5, 4]
