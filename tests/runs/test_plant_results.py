"""What a run with plants shows: arrays, tables, exports, traces, figures and the report."""

import csv
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat
from support import PLANT_CASES, ROTATION, local, ring, scenario_of

import hetsync
from hetsync.results.export_names import export_names

pytestmark = pytest.mark.filterwarnings("error:Glyph")


@pytest.fixture(scope="module")
def formation():
    """Six oscillators lead plants of orders 1, 2 and 3, with offsets."""
    return local(scenario_of(PLANT_CASES[1]), ticks=30)


@pytest.fixture(scope="module")
def growing():
    """The paper's agents lead plants whose outputs grow to 10¹⁴."""
    return local(scenario_of(PLANT_CASES[-1]))


class Follower(hetsync.Protocol):
    needs_design, fields, sends = False, {"v": ()}, ("y",)

    def step(self, own, heard):
        v = 0.3 * heard.weighted_sum(heard["y"] - own.y)
        return hetsync.Step(v=v, fields={"v": own.tick})


class Gaps(hetsync.Plant):
    def error(self, y):
        return abs(np.diff(y[:, 0]) - 1).max()


def integrators(*faults, ticks=12):
    plants = {"A": 1, "B": 1, "x": [[0], [1], [4], [9]]}
    graph = {"kind": "ring", "n": 4}
    return hetsync.Scenario(graph, plants=plants, faults=faults, run={"ticks": ticks})


@pytest.fixture(scope="module")
def steered():
    """No [agents], and an error of the user's."""
    cut = {"kind": "cut", "links": [[0, 1]], "start": 3, "stop": 6}
    noise = {"kind": "sensor_noise", "sigma": 0.1, "start": 2, "stop": 8}
    return local(integrators(cut, noise), protocol=Follower, plant=Gaps)


def drawn(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def report_of(run):
    """The page's words, the network picture's data, and the rows of agents.csv."""
    page = run.report().read_text("utf-8")
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    with (run.path / "agents.csv").open(encoding="utf-8") as file:
        return re.sub(r'src="[^"]*"', "", page), data, list(csv.DictReader(file))


def spread(values):
    return np.linalg.norm(values - values.mean(1, keepdims=True), axis=2).max(1)


def test_the_arrays_obey_the_plants_equations(formation):
    run, plants = hetsync.open_run(formation.path), PLANT_CASES[1]["scenario"]["plants"]
    for i, (x, v) in enumerate(zip(run.x, run.v, strict=True)):
        A, B, C = (np.array(plants[name][i]) for name in "ABC")
        np.testing.assert_allclose(x[1:], (x @ A.T + v @ B.T)[:-1], atol=1e-13)
        np.testing.assert_allclose(run.y[:, i], x @ C.T, atol=1e-13)
        assert np.isnan(v[-1]).all()
    np.testing.assert_allclose(run.error, spread(run.y - plants["offset"]), atol=1e-13)
    np.testing.assert_allclose(run.state_error, spread(run.xi), atol=1e-13)
    assert (run.means.shape, run.deviations.shape) == ((31, 6), (31, 6, 6))


def test_without_plants_there_are_no_outputs():
    run = local(ring(ticks=3))
    assert (run.state_error == run.error).all()
    for name in "xyv":
        with pytest.raises(hetsync.BadInput, match=rf"no run\.{name}, .* no \[plants\]"):
            getattr(run, name)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_an_export_pads_the_plants_with_nan(formation, tmp_path, suffix):
    path = formation.export(tmp_path / f"data.{suffix}")
    data = loadmat(path) if suffix == "mat" else np.load(path)
    assert data["orders"].ravel().tolist() == [1, 2, 3, 1, 2, 3]
    for i, (x, v) in enumerate(zip(formation.x, formation.v, strict=True)):
        np.testing.assert_array_equal(data["x"][:, i, : x.shape[1]], x)
        np.testing.assert_array_equal(data["v"][:, i], v)
        assert np.isnan(data["x"][:, i, x.shape[1] :]).all()
    apart = data["y"] - data["offset"]
    expected = apart - apart.mean(1, keepdims=True)
    np.testing.assert_allclose(data["output_deviations"], expected, atol=1e-13)
    np.testing.assert_allclose(data["state_error"].ravel(), spread(data["xi"]), atol=1e-13)


def test_the_table_has_the_plants_and_both_marks_of_noise(formation, tmp_path):
    with formation.export(tmp_path / "data.csv").open() as file:
        first, _, third, *_ = csv.DictReader(file)
    assert (float(first["x_0"]), first["x_1"]) == (formation.x[0][0, 0], "")
    assert [float(third[f"x_{k}"]) for k in range(3)] == formation.x[2][0].tolist()
    assert (float(third["y_0"]), float(third["v_0"])) == (
        formation.y[0, 2, 0],
        formation.v[2][0, 0],
    )
    assert (first["rounding_noise"], first["state_rounding_noise"]) == ("0", "0")


def test_a_field_gives_way_to_the_plants_names_only_if_there_are_plants():
    names = ["x", "y", "v", "offset", "state_error", "output_deviation"]
    fields = [f"fields.{name}" for name in names]
    assert list(export_names(fields).values()) == names
    with_plants = export_names(["x", "y", "v", "output_deviations", *fields])
    assert [with_plants[field] for field in fields] == [f"field_{name}" for name in names]


def test_without_agents_nothing_shows_the_placeholders(steered, tmp_path):
    for name in ("xi", "S", "u", "B", "means", "deviations", "drift", "state_error"):
        with pytest.raises(hetsync.BadInput, match=rf"no run\.{name}, .* no \[agents\]"):
            getattr(steered, name)
    with pytest.raises(hetsync.BadInput, match=r"no \[agents\]. Choose from error, ratio, inputs"):
        steered.plot("states")
    assert list(steered.to_pandas()) == ["tick", "error"]
    columns = ["y_0", "x_0", "v_0", "output_deviation_0", "field_v", "rounding_noise"]
    assert list(steered.to_pandas("states"))[3:] == columns
    data = np.load(steered.export(tmp_path / "data.npz"))
    assert not {"xi", "S", "u", "B", "mean_xi", "drift", "state_error", "input_floor"} & set(data)
    assert json.loads(str(data["summary"]))["drift"] is None
    page, network, agents = report_of(steered)
    page, trace = page.replace("no ξ to follow", ""), steered.trace(0, (2, 5))
    for text in (str(steered), steered._repr_html_(), page, str(trace), trace._repr_html_()):
        assert not re.search(r"ξ|\bxi\b|[dD]ynamics|drift|predict|‖|from the mean", text)
    assert network["logs"] is None and {row["final_error"] for row in agents} == {""}


def test_the_error_figure_says_what_the_error_is(formation, growing, steered):
    figures = [run.plot() for run in (formation, growing, steered)]
    labels = [figure.axes[0].get_ylabel() for figure in figures]
    assert labels == ["max ‖yᵢ − offsetᵢ − mean‖", "max ‖yᵢ − mean y‖", "error"]
    np.testing.assert_array_equal(drawn(figures[0])["error of ξ"], formation.state_error)
    assert [name for name in drawn(figures[2]) if name[:1].isalpha()] == ["error", "tolerance"]
    axes = Figure().subplots()
    formation.plot(ax=axes, label="formation")
    growing.plot(ax=axes, label="growing")
    assert axes.get_ylabel() == "error"


def test_the_figures_show_the_plants_numbers(formation):
    for kind, entry, expected in (
        ("outputs", 0, formation.y[:, 2]),
        ("output_deviations", 0, formation.output_deviations[:, 2]),
        ("plant_states", 2, formation.x[2]),
        ("inputs", 0, formation.v[2]),
        ("agent_inputs", 0, formation.u[:, 2]),
    ):
        figure = formation.plot(kind, agents=[2], entries=[entry], ticks=(0, None))
        np.testing.assert_array_equal(drawn(figure)["agent 2"], expected[:, entry])


def test_outputs_that_outgrow_float64_still_show_their_differences(growing):
    case = PLANT_CASES[-1]
    with pytest.warns(hetsync.PrecisionWarning, match="use `output_deviations`"):
        assert abs(growing.y[-1]).min() > 1e13
    largest = abs(growing.output_deviations).max(axis=(1, 2))
    np.testing.assert_allclose(largest[case["ticks"]], case["error"], rtol=1e-6)
    curves = drawn(growing.plot("output_deviations", ticks=(80, None))).values()
    assert max(abs(curve[0]) for curve in curves) == pytest.approx(case["error"][-1], 1e-6, 0)
    page, network, agents = report_of(growing)
    errors = [float(row["final_error"]) for row in agents]
    assert max(errors) == pytest.approx(case["error"][-1], 1e-6, 0)
    np.testing.assert_allclose(network["logs"][-1], np.log10(errors), atol=1e-3)
    assert "<h2>Plants</h2>" in page and "own checks" not in page


def test_rounding_noise_in_the_plants_is_marked_or_left_out():
    C = np.reshape([1, 3, 0.7, 1.1], (4, 1, 1))  # Each plant rounds in a way of its own.
    scenario = integrators(ticks=150).replace({"plants.A": 1.3, "plants.B": 1 / C, "plants.C": C})
    run, exact = (
        local(scenario.replace({"run.precision": precision}), protocol=Follower)
        for precision in ("float64", 200)
    )
    with pytest.warns(hetsync.PrecisionWarning, match="between the outputs are rounding noise"):
        shown = run.to_pandas("states").query("agent == 0")["v_0"].to_numpy()
    is_given = ~run.v_noise[0][:-1, 0]
    assert 10 < is_given.sum() < 100
    np.testing.assert_allclose(shown[:-1][is_given], exact.v[0][:-1, 0][is_given], rtol=1e-3)
    assert not np.nan_to_num(shown[:-1][~is_given]).any()
    for kind, truth in (
        ("inputs", exact.v[0]),
        ("output_deviations", exact.output_deviations[:, 0]),
    ):
        curve = drawn(run.plot(kind, agents=[0], ticks=(0, None)))["agent 0"]
        assert np.isnan(curve[-20:-1]).any()
        assert np.nanmax(abs(curve - truth[:, 0])) < 0.01


def test_the_summary_gives_the_error_of_xi_or_a_bound_on_it(formation):
    assert f"State error {formation.state_error[-1]:.4g}, of ξ" in str(formation)
    agreed = local(
        formation.scenario.replace({"agents.S": ROTATION, "agents.xi": [[1, 2]] * 6}), ticks=3
    )
    assert re.search(r"State error under \S+ \(rounding noise\)", str(agreed))
    assert "error of ξ" not in drawn(agreed.plot())


def test_the_rms_error_is_shown_if_the_summary_has_one():
    run = local(ring(ticks=9))
    file = run.path / "summary.json"
    older = {key: value for key, value in run.summary.items() if key != "rms_error"}
    file.write_text(json.dumps(older))
    reopened = hetsync.open_run(run.path)
    assert reopened.rms_error is None and "RMS" not in str(reopened)
    file.write_text(json.dumps(older | {"rms_error": 0.25}))
    reopened = hetsync.open_run(run.path)
    assert reopened.rms_error == 0.25 and "RMS error   0.25 over ticks 4 to 9" in str(reopened)


class SteersAtTimes(hetsync.Protocol):
    needs_design = False

    def step(self, own, heard):
        return hetsync.Step(v=0.0 if own.tick % 2 else None)


def test_a_trace_says_who_gave_each_input():
    plants = {"A": 0.5, "B": 1}
    scenario = hetsync.Scenario([[0, 1], [1, 0]], 1, [1], plants=plants, run={"ticks": 4})
    ticks = local(scenario, protocol=SteersAtTimes).trace(0, [0, 1, 2]).ticks
    assert [tick["v_from"] for tick in ticks] == ["tracker", "protocol", "tracker"]


def test_a_trace_has_the_plant_and_holds_what_it_does_not_predict(formation, steered):
    (tick,) = formation.trace(1, [5]).ticks
    assert (tick["x"], tick["v"]) == (formation.x[1][5].tolist(), formation.v[1][5].tolist())
    assert (tick["y"], tick["v_from"]) == (formation.y[5, 1].tolist(), "tracker")
    reopened = hetsync.open_run(steered.path, protocol=Follower, plant=Gaps)
    trace, before = reopened.trace(0, [4]), steered.trace(1, [2], plant=Gaps).ticks[0]
    (tick,) = trace.ticks
    held, fresh = tick["received"]
    assert (held["used"], held["fields"]) == ("held", {"y": before["measured_y"]})
    assert tick["measured_y"] != tick["y"] == steered.y[4, 0].tolist()
    pull = held["fields"]["y"][0] + fresh["fields"]["y"][0] - 2 * tick["measured_y"][0]
    assert (tick["v"], tick["v_from"]) == ([pytest.approx(0.3 * pull)], "protocol")
    assert re.search(r"measured as .*\n  v .*from the protocol\n  field v 3\n", str(trace))
    assert drawn(trace.plot())["v[0]"].tolist() == tick["v"]


def test_a_trace_calls_a_field_held_beside_a_predicted_state():
    class Sending(hetsync.HuLiang):
        fields, sends = {"w": ()}, ("w",)

    trace = local(ring(faults=[{"kind": "cut", "start": 1}], ticks=2), protocol=Sending).trace(0)
    used = [(t["received"][0]["used"], t["received"][0]["fields_used"]) for t in trace.ticks]
    assert used == [("fresh", "fresh"), ("predicted", "held")]
    assert re.search(r"predicted .* w 0 \(held\)", str(trace))
