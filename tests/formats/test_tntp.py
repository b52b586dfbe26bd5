import bz2

import pytest

import sparsecp
from sparsecp.formats import FormatError, tntp
from sparsecp.text.source import Source

pytestmark = pytest.mark.filterwarnings("error")

# Two routes from 1 to 2: direct, at a cost of 10 + v, and through node 3, at 2 + v.
NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<ORIGINAL HEADER>~ tail head
<END OF METADATA>

~ tail head capacity length time b power speed toll type ;
\t1\t2\t1\t1.5\t10\t0.1\t1\t0\t0\t1\t;
\t1\t3\t1\t2.5\t2\t0.5\t1\t0\t4\t1\t;
 3 2 1 3 0 0 0 0 0 1;
"""
TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 22.5
<END OF METADATA>

Origin 1
  1 : 2.5;  2 : 20.0;
Origin 2
"""


def parsed(tmp_path, net=NET, trips=TRIPS, save=str.encode):
    (tmp_path / "a_net.tntp").write_bytes(save(net))
    (tmp_path / "a_trips.tntp").write_bytes(save(trips))
    with Source(tmp_path / "a_net.tntp") as links, Source(tmp_path / "a_trips.tntp") as demand:
        network = tntp.parse_network(links)
        return network, tntp.parse_trips(demand, network.zones)


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.swapcase().replace("\n", " \r\n\r\n").encode(),
        lambda text: bz2.compress(text.replace(".", ",").encode("utf-8-sig")),
        lambda text: text.replace("2.5", "2.5D0").replace(" : ", ":").rstrip().encode(),
        lambda text: ("A title\n" + text.replace(";", "")).encode(),
        lambda text: text.replace(":", ",").encode(),
        lambda text: text.replace(" : ", ",").replace("Origin 1\n", "Origin 1").replace(".", ",").encode(),
    ],
)
def test_every_spelling_gives_the_same_network(tmp_path, save):
    network, demand = parsed(tmp_path, save=save)
    assert (network.zones, network.nodes, network.first_thru_node) == (2, 3, 2)
    assert (network.tails.tolist(), network.heads.tolist()) == ([0, 0, 2], [1, 2, 1])
    assert (network.length.tolist(), network.toll.tolist()) == ([1.5, 2.5, 3], [0, 4, 0])
    assert (network.free_flow_time.tolist(), network.b.tolist()) == ([10, 2, 0], [0.1, 0.5, 0])
    assert demand.toarray().tolist() == [[2.5, 20], [0, 0]]


@pytest.mark.parametrize(
    ("weights", "direct", "through"),
    [({}, 10, 2), ({"toll_weight": 1.0}, 10, 6), ({"toll_weight": 0.5, "distance_weight": 2}, 13, 15)],
)
def test_the_weights_enter_the_equilibrium(tmp_path, weights, direct, through):
    parsed(tmp_path)
    problem = sparsecp.read(tmp_path / "a_net.tntp", tmp_path / "a_trips.tntp", **weights)
    v = (20 + through - direct) / 2
    beckmann = direct * v + v**2 / 2 + through * (20 - v) + (20 - v) ** 2 / 2
    assert problem.objective(sparsecp.solve(problem).x) == pytest.approx(beckmann, rel=1e-7)


def tagged(text, tags):
    return text.replace("<END OF", tags + "\n<END OF")


@pytest.mark.parametrize(
    ("in_net", "in_trips", "weights", "direct"),
    [
        ("<TOLL FACTOR> 1", "", {}, 8),
        ("", "<toll_factor> 1", {}, 8),
        ("<TOLL FACTOR> 0.5", "<TOLL FACTOR> 5e-1\n<DISTANCE FACTOR> 2", {}, 11),
        ("<TOLL FACTOR> 1", "<TOLL FACTOR> 2", {"toll_weight": 0}, 6),
        ("<TOLL FACTOR> 9\n<DISTANCE FACTOR> 2", "", {"toll_weight": 0.5}, 11),
        ("", "<DEMAND MULTIPLIER> 2", {}, 16),
        ("<DEMAND MULTIPLIER> 2", "<DEMAND MULTIPLIER> 2", {}, 16),
    ],
)
def test_the_stated_factors_apply_unless_weights_are_given(tmp_path, in_net, in_trips, weights, direct):
    parsed(tmp_path, tagged(NET, in_net), tagged(TRIPS, in_trips))
    problem = sparsecp.read(tmp_path / "a_net.tntp", tmp_path / "a_trips.tntp", **weights)
    assert problem.link_flows(sparsecp.solve(problem).x)[0] == pytest.approx(direct)


@pytest.mark.parametrize(
    ("in_net", "in_trips", "message"),
    [
        ("<TOLL FACTOR> 1", "<TOLL FACTOR> 2", "line 3: <TOLL FACTOR> is 2, but the network file has 1"),
        ("", "<DEMAND MULTIPLIER> -1", "line 3: <DEMAND MULTIPLIER> must not be negative"),
        ("<DISTANCE FACTOR> nan", "", "line 6: <DISTANCE FACTOR> must be a finite number"),
    ],
)
def test_a_factor_that_cannot_be_applied_is_named(tmp_path, in_net, in_trips, message):
    parsed(tmp_path, tagged(NET, in_net), tagged(TRIPS, in_trips))
    with pytest.raises(FormatError, match=message):
        sparsecp.read(tmp_path / "a_net.tntp", tmp_path / "a_trips.tntp")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("net", "LINKS> 3", "LINKS> 4", "line 11: <NUMBER OF LINKS> is 4, but the file has 3"),
        ("net", "NODES> 3", "NODES> three", "line 2: 'three' is not a number"),
        ("net", "NODES> 3", "NODES> 99999999999", "raise max_bytes"),
        ("net", "<FIRST THRU NODE> 3", "", "<FIRST THRU NODE> is missing"),
        ("net", " 3 2 1 3", " 4 2 1 3", "line 11: the tail node must be a whole number from 1 to 3"),
        ("net", " 3 2 1 3", " 3 2 3", "line 11: this line has 9 numbers"),
        ("net", "\t10\t", "\t-10\t", "line 9: free-flow time must not be negative"),
        ("trips", "ZONES> 2", "ZONES> 3", "line 1: it has 3 zones, but the network has 2"),
        ("trips", "Origin 1", "", "line 6: expected 'Origin k'"),
        ("trips", "2 : 20.0", "2 20.0", "line 6: expected 'Origin k'"),
        ("trips", "2 : 20.0", "3 : 20.0", "line 6: the destination must be"),
        ("trips", "2 : 20.0", "1 : 20.0", "line 6: the trips from 1 to 1 are given twice"),
        ("trips", "20.0", "19.9", "line 2: <TOTAL OD FLOW> is 22.5, but the trips add up to 22.4"),
    ],
)
def test_faults_are_refused_with_file_line_and_cause(tmp_path, file, old, new, message):
    with pytest.raises(FormatError, match=rf"a_{file}\.tntp.*{message}"):
        parsed(tmp_path, **{file: {"net": NET, "trips": TRIPS}[file].replace(old, new)})


def test_a_truncated_file_is_never_half_read(tmp_path):
    for file, whole in {"net": NET, "trips": TRIPS}.items():
        for length in range(whole.rindex(";") + 1):
            with pytest.raises(FormatError):
                parsed(tmp_path, **{file: whole[:length]})


def test_a_total_may_differ_only_by_rounding(tmp_path):
    assert parsed(tmp_path, trips=TRIPS.replace("22.5", "2.3e+001"))[1].sum() == 22.5
    whole = TRIPS + "1 : 0.1; 2 : 0.1;\n"
    assert parsed(tmp_path, trips=whole.replace("22.5", "22.6123"))[1].sum() == pytest.approx(22.7)
    for trips in TRIPS.replace("20.0", "30.0"), whole.replace("20.0", "2.0"):
        with pytest.raises(FormatError, match="line 2: .* add up to .* an entry is wrong"):
            parsed(tmp_path, trips=trips)


def test_columns_headed_in_another_order_are_refused(tmp_path):
    with pytest.raises(FormatError, match="the columns are headed '~ tail head length capacity"):
        parsed(tmp_path, net=NET.replace("capacity length", "length capacity"))


def test_missing_or_swapped_files_are_explained(tmp_path):
    parsed(tmp_path)
    net, trips = tmp_path / "a_net.tntp", tmp_path / "a_trips.tntp"
    for files, message in [
        ([net], "needs its trips"),
        ([trips, net], "network file first"),
        ([net, net], "must hold"),
    ]:
        with pytest.raises(FormatError, match=message):
            sparsecp.read(*files)
