import networkx as nx
import numpy as np
import pytest

from num_ics import mpc


def test_maps_show_the_priority_and_each_stages_edges(tmp_path):
    process = mpc.landscape([[1, 2, 5], [2, 4, 2]], cost=[[0, 0, 0], [0, 1, 0]])
    plan = mpc.Controller(process, stages=2).plan([[0, 0]], 1)
    shown = mpc.plot_priority(plan).axes[0].images[0].get_array()
    assert shown.mask.tolist() == [[False, False, True], [False, False, False]]
    assert shown[1, 1] == plan.priority[0, 4]
    effort = mpc.plot_effort(plan)
    for axes, edges in zip(effort.axes, plan.edge_effort, strict=True):
        assert len(axes.collections[0].get_segments()) == np.count_nonzero(edges)
    effort.savefig(tmp_path / "effort.png")
    assert mpc.plot_landscape(process, [[0, 0]]).axes[2].get_title() == "Outbreak probability"


@pytest.mark.parametrize("budget", [0, 1])
def test_graphs_can_be_drawn_too(budget, tmp_path):
    process = mpc.network(nx.path_graph("abc"))
    plan = mpc.Controller(process, controls=["vaccination"]).plan(["a"], budget)
    for figure in (mpc.plot_landscape(process), mpc.plot_priority(plan), mpc.plot_effort(plan)):
        assert [text.get_text() for text in figure.axes[0].texts] == ["a", "b", "c"]
        figure.savefig(tmp_path / "graph.png")
