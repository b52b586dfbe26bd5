import runpy

import pytest
from needs import ROOT, need_module


def test_the_flow_costs_what_networkx_finds_and_the_prices_explain_it(capsys):
    need_module("networkx")
    example = runpy.run_path(str(ROOT / "examples" / "networkx_flow.py"))
    graph = example["airways"](200)
    flows, prices, cost = example["least_cost_flow"](graph)
    assert cost == pytest.approx(example["nx"].min_cost_flow_cost(graph), rel=1e-9)
    for (tail, head), flow in flows.items():
        if 1e-6 < flow < graph.edges[tail, head]["capacity"] - 1e-6:
            assert prices[head] - prices[tail] == pytest.approx(graph.edges[tail, head]["weight"])
    example["main"]()
    assert "least cost" in capsys.readouterr().out
