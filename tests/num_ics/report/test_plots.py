import io
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from scipy import stats

import num_ics
from num_ics import plots

pytestmark = pytest.mark.filterwarnings("error")


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_is_a_figure_and_leaves_the_settings_alone(name, run, study, stocked, leaks):
    if name == "comparison":
        run = num_ics.run(leaks(), compare="equal", backend="local", progress=False)
    if name == "moments":
        first = run.pictures["a"]
        run = replace(run, moments={"a": {0: replace(first, values=0 * first.values), 5: first}})
    in_time = name in ("course", "price_path", "schedules", "stock", "transit")
    of_study = name in ("differences", "loss_against_supply", "unit_values")
    if name in ("burdens", "total_costs"):
        sized, of_study = leaks().changed({"sites.*.hectares": 5}), True
        study = num_ics.study(sized, runs=3, supply=[2, 4], unit_cost=1, backend="local")
    before = mpl.rcParams.copy()
    figure = getattr(plots, name)(study if of_study else stocked if in_time else run)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    assert figure.canvas.manager is None  # pyplot does not hold it
    assert dict.__eq__(mpl.rcParams, before)


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_any_name_is_drawn_without_a_warning(kind, leaks, names):
    run = num_ics.run(leaks(names), allocator="equal", backend="local", progress=False)
    figure = plots.losses(run)
    figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    assert {"_hidden", "東京の火事", "007"} <= set(legend_of(figure))


def test_loss_lines_end_at_each_site_s_total(run):
    figure = plots.losses(run)
    ends = [line.get_xydata()[-1].tolist() for line in figure.axes[0].lines]
    totals = run.to_dict()["site_losses"]
    np.testing.assert_allclose(ends, [[5, totals[site]] for site in legend_of(figure)])


def test_each_band_is_as_thick_as_the_award(run):
    bands = plots.allocations(run).axes[0].collections
    for band, site in zip(bands, "abc", strict=True):
        inside = band.get_paths()[0].contains_points([(0.5, unit + 0.5) for unit in range(6)])
        assert inside.sum() == run.to_dict()["periods"][0]["allocation"][site]["pumps"]


def test_the_heat_map_has_every_award_with_the_largest_first(crowd):
    values = plots.allocations(crowd).axes[0].images[0].get_array()
    assert values.shape == (200, 2)
    assert values.sum(axis=0).tolist() == [300, 300]
    assert (np.diff(values.sum(axis=1)) <= 0).all()


def test_samples_show_the_paired_error_and_the_award(run):
    samples = run.samples.assign(stderr=100.0, paired_stderr=0.5)
    ax = plots.samples(replace(run, tables=run.tables | {"samples": samples}), "c", 2).axes[0]
    heights = [np.ptp(segment[:, 1]) for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(heights, 2 * 1.96 * 0.5)
    assert ax.lines[-1].get_xdata()[0] == run.to_dict()["periods"][1]["allocation"]["c"]["pumps"]


def test_intervals_are_student_s_and_in_view(study):
    ax = plots.loss_against_supply(study, at={"allocator": "equal"}).axes[0]
    drawn = [line.get_ydata() for line in ax.lines[1:-1]]
    groups = study.runs.query("allocator == 'equal'").groupby("supply")["loss"]
    expected = [stats.ttest_1samp(losses, 0).confidence_interval() for _, losses in groups]
    np.testing.assert_allclose(drawn, expected)
    assert ax.get_ylim()[1] > 1.02 * np.max(expected)
    assert ax.get_xlim()[0] < 0 < 24 < ax.get_xlim()[1]


def test_a_huge_map_is_thinned_and_keeps_its_one_burning_cell(plan):
    cells = np.zeros((1000, 1501))
    cells[777, 1500] = 1
    ground = num_ics.Picture("", cells, (("green", "green"), ("burning", "red")))
    drawn = plots.picture(replace(plan, pictures={"a": ground})).axes[0].images[0].get_array()
    assert max(drawn.shape[:2]) <= 300
    assert np.argwhere((drawn == (1, 0, 0, 1)).all(axis=2)).tolist() == [[777 // 6, 1500 // 6]]


def test_a_huge_graph_is_thinned_and_keeps_its_one_case(plan):
    people = np.zeros(50_000)
    people[31_234] = 1
    edges = np.random.default_rng(0).integers(0, len(people), (100_000, 2))
    ground = num_ics.Picture("", people, (("well", "grey"), ("ill", "red")), edges)
    figure = plots.picture(replace(plan, pictures={"a": ground}))
    assert [len(line.get_xdata()) for line in figure.axes[0].lines[1:]] == [249, 1]
    assert legend_of(figure) == ["well 49,999", "ill 1"]


@pytest.mark.parametrize(
    "ground",
    [
        num_ics.Picture("blank", np.full((2, 3), np.nan)),
        num_ics.Picture("alone", np.zeros(1), edges=np.zeros((0, 2), int), marks=np.array([0])),
        num_ics.Picture("unlinked", np.arange(300.0), edges=np.zeros((0, 2), int)),
    ],
    ids=lambda ground: ground.title,
)
def test_bare_pictures_get_a_scale(ground, plan):
    figure = plots.picture(replace(plan, pictures={"a": ground}))
    figure.savefig(io.BytesIO(), format="svg")
    assert figure.axes[1].get_ylim() == (0, max(np.nanmax([1, *ground.values.flat]), 1))


def test_a_wrong_choice_is_named(run, study, leaks):
    with pytest.raises(num_ics.InputError, match=r'"pump".*pumps'):
        plots.allocations(run, "pump")
    with pytest.raises(num_ics.InputError, match='step "1"'):
        plots.samples(run, "a", 1)
    with pytest.raises(num_ics.InputError, match='factor "wind"'):
        plots.differences(study, at={"wind": 3})
    with pytest.raises(num_ics.InputError, match="no price"):
        plots.prices(num_ics.run(leaks(), allocator="need", backend="local", progress=False))
