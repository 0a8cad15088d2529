"""A run's states, inputs and fields: as arrays, as a table, and in exported files."""

import json
import shutil
import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from support import EVERY_FAULT, ROOT, ROTATION, local, paper, ring

import hetsync
from hetsync.results import export, mat_file, recorded
from hetsync.results.recorded import PrecisionWarning

FORMAT_1 = ROOT / "tests" / "runs" / "format_1"
LABELS = ["=1+1", "Zürich, 東京", 'say "hi"', "007"]


class Remembering(hetsync.Protocol):
    """Its fields have names that a table's or MATLAB's would clash with."""

    needs_design = False
    fields = {"gain": (), "error": ("p",), "2 by p": (2, "p"), "gain_0": ()}

    def step(self, own, heard):
        pull = heard.weighted_sum(heard.xi - own.xi)
        u = 0.1 * own.B.T @ pull
        fields = {"gain": own.tick + 1, "error": pull, "2 by p": np.array([own.xi, pull])}
        return hetsync.Step(u, own.S @ own.xi + own.B @ u, own.S, fields=fields)


@pytest.fixture(scope="module")
def faulty():
    return local(ring(faults=EVERY_FAULT, ticks=50, precision="float64"), actors=2)


@pytest.fixture(scope="module")
def labelled():
    B = np.random.default_rng(0).normal(size=(4, 2, 2))
    S = {"mean": ROTATION, "spread": 0.1}
    scenario = hetsync.Scenario(nx.cycle_graph(LABELS), S, B, run={"ticks": 6})
    return local(scenario, protocol=Remembering)


def read_csv(path):
    """Before pandas 3.1 its own parser does not read floats exactly."""
    table = pd.read_csv(path, dtype=object)
    return table.astype({name: float for name in table if name != "label"})


def exported(run, path):
    """The file's ticks, ξ, S and u, read as its users would."""
    run.export(path)
    if path.suffix != ".csv":
        data = loadmat(path) if path.suffix == ".mat" else np.load(path)
        return data["recorded_ticks"].ravel(), data["xi"], data["S"], data["u"]
    table = read_csv(path)
    ticks, p = table.tick.unique(), run.scenario.p
    xi, S, u = (
        table.filter(regex=f"^{name}_").to_numpy().reshape(len(ticks), len(run.recorded), -1)
        for name in ("xi", "S", "u")
    )
    return ticks, xi, S.reshape(*xi.shape, p), u


def assert_the_state_equation(run, ticks, xi, S, u):
    """ξ(t+1) = S ξ + B u, except where a crash or a disturbance sets the state."""
    expected = np.einsum("tapq,taq->tap", S, xi) + np.einsum("apm,tam->tap", run.B, u)
    expected = expected[:-1]
    for fault in run.summary["faults"]:
        for agent in np.flatnonzero(np.isin(run.recorded, fault.get("agents", []))):
            start, stop = fault["start"], fault.get("stop")
            if fault["kind"] == "crash":
                assert (u[start:stop, agent] == 0).all()
                expected[start:stop, agent] = xi[start, agent]
                if fault["restart"] == "initial":
                    expected[stop - 1, agent] = xi[0, agent]
            if fault["kind"] == "disturb":
                expected[start - 1 : stop - 1, agent] += fault["xi"]
    assert ticks.tolist() == list(range(run.ticks + 1))
    assert np.isnan(u[-1]).all() and np.abs(u[:-1]).max() > 0.1
    np.testing.assert_allclose(xi[1:], expected, rtol=0, atol=1e-13, equal_nan=False)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".csv"])
def test_exported_arrays_obey_the_state_equation_under_faults(faulty, tmp_path, suffix):
    arrays = exported(faulty, tmp_path / f"data{suffix}")
    assert_the_state_equation(faulty, *arrays)
    np.testing.assert_allclose(arrays[1][0], faulty.scenario.xi, atol=1e-15)
    for found, own in zip(arrays[1:], (faulty.xi, faulty.S, faulty.u), strict=True):
        np.testing.assert_array_equal(found, own)


@pytest.mark.parametrize("protocol", ["hu_liang", "elected"])
def test_sampled_agents_obey_it_with_the_B_that_they_ran_with(protocol, tmp_path):
    S = {"mean": [[0, 1], [-1, 0]], "spread": 0.1}
    scenario = hetsync.Scenario(nx.complete_graph(3), S, [0, 1], dt=0.5, run={"ticks": 6})
    made = local(scenario, protocol=protocol)
    run = hetsync.open_run(made.path)
    with warnings.catch_warnings(action="ignore", category=PrecisionWarning):
        assert_the_state_equation(run, *exported(run, tmp_path / "data.npz"))
    assert (run.B[0] == run.B[1]).all() == (protocol == "hu_liang")


def test_a_folder_of_format_1_is_replayed_for_its_inputs_and_left_unchanged(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    before = sorted(folder.rglob("*"))
    run = hetsync.open_run(folder)
    assert_the_state_equation(run, *exported(run, tmp_path / "data.mat"))
    assert run.u[:-1, 0].tolist() == [tick["u"] or [0] for tick in run.trace(0).ticks]
    assert sorted(folder.rglob("*")) == before


def test_without_its_protocol_format_1_is_exported_without_u(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    manifest = json.loads((folder / "run.json").read_text())
    manifest["protocol"] = {"module": "__main__", "class": "Law"}
    (folder / "run.json").write_text(json.dumps(manifest))
    (folder / "protocol.py").write_text("raise SystemExit('this must not run')")
    with pytest.warns(UserWarning, match="u is left out"):
        data = np.load(hetsync.open_run(folder).export(tmp_path / "data.npz"))
    assert "xi" in data and "u" not in data
    with pytest.raises(hetsync.BadInput, match=r"open_run\(folder, protocol="):
        _ = hetsync.open_run(folder).u
    named = hetsync.open_run(folder, protocol=hetsync.HuLiang, same_protocol=True)
    np.testing.assert_array_equal(named.u, hetsync.open_run(FORMAT_1).u)


def test_chosen_agents_and_ticks_keep_their_own_inputs(faulty):
    some = local(faulty.scenario.replace({"run.record": [4, 1], "run.record_every": 15}))
    rows = np.ix_([0, 15, 30, 45, 50], [1, 4])
    np.testing.assert_array_equal(some.u, faulty.u[rows])
    np.testing.assert_array_equal(some.xi, faulty.xi[rows])
    assert some.to_pandas("states").label.tolist() == ["1", "4"] * 5


def test_the_table_has_one_number_in_each_cell_and_no_clashing_names(labelled):
    table = labelled.to_pandas("states")
    assert table.label.tolist() == LABELS * 7
    assert all(map(pd.api.types.is_numeric_dtype, table.drop(columns="label").dtypes))
    row = table.set_index(["tick", "agent"]).loc[3, 2]
    assert (row.gain, row.field_gain_0) == (3, 0)
    assert row.S_0_1 == labelled.S[3, 2, 0, 1] != row.S_1_0
    assert row.field_error_1 == labelled.field("error")[3, 2, 1] == row.field_2_by_p_1_1
    assert row.deviation_1 == labelled.deviations[3, 2, 1]
    assert list(labelled.to_pandas()) == ["tick", "error", "dynamics_error", "drift"]


def test_files_keep_labels_and_fields_however_small_the_pieces(labelled, tmp_path, monkeypatch):
    for module in (recorded, export):
        monkeypatch.setattr(module, "PIECE", 30)
    mat = loadmat(labelled.export(tmp_path / "data.mat"), simplify_cells=True)
    npz = np.load(labelled.export(tmp_path / "data.npz"))
    for data in (mat, npz):
        assert list(data["labels"]) == LABELS
        assert json.loads(str(data["summary"])) == labelled.summary
        np.testing.assert_array_equal(data["field_2_by_p"], labelled.field("2 by p"))
        np.testing.assert_array_equal(data["error"], labelled.error)
        np.testing.assert_array_equal(data["B"], labelled.scenario.B)
    path = labelled.export(tmp_path / "data.CSV")
    table = read_csv(path)
    assert table.pop("label").tolist() == ["'=1+1", *LABELS[1:]] * 7
    np.testing.assert_array_equal(
        table, labelled.to_pandas("states").drop(columns="label").astype(float)
    )


def test_a_run_with_no_recorded_agent_is_exported_too(tmp_path):
    run = local(ring(record=0, ticks=5))
    assert loadmat(run.export(tmp_path / "data.mat"))["xi"].shape == (6, 0, 2)
    assert np.load(run.export(tmp_path / "data.npz"))["u"].shape == (6, 0, 1)
    assert run.export(tmp_path / "data.csv").read_text().startswith("tick,agent,label,xi_0,")


def test_it_says_where_float64_cannot_show_the_differences(tmp_path):
    run = local(paper({"run.ticks": 90}))
    with pytest.warns(PrecisionWarning, match=r"At tick 6\d .* use `deviations`") as caught:
        xi = run.xi
    assert caught[0].filename == __file__
    assert np.ptp(xi[50], axis=0).all() and not np.ptp(xi[90], axis=0).any()
    with pytest.warns(PrecisionWarning):
        data = np.load(run.export(tmp_path / "data.npz"))
    assert "deviations" in data["notes"][0]
    np.testing.assert_allclose(np.linalg.norm(data["deviations"], axis=2).max(1), run.error)
    with warnings.catch_warnings(action="error"):
        local(paper({"run.ticks": 50})).to_pandas("states")


def test_it_says_when_the_differences_are_noise_or_a_crashed_agent_is_left_behind():
    with pytest.warns(PrecisionWarning, match="rounding noise, in xi and in `deviations`"):
        table = local(paper({"run.precision": "float64", "run.ticks": 80})).to_pandas("states")
    assert table.rounding_noise.iloc[[0, -1]].tolist() == [False, True]
    crash = [{"kind": "crash", "agents": [0], "start": 2}]
    scenario = hetsync.Scenario(
        nx.complete_graph(6),
        [[2.0]],
        [1],
        faults=crash,
        protocol={"on_missing": "skip"},
        run={"ticks": 80},
    )
    with pytest.warns(PrecisionWarning) as caught:
        _ = local(scenario).xi
    assert any("crashed agent 0" in str(warning.message) for warning in caught)


def test_a_failed_export_leaves_the_old_file_and_no_other(faulty, tmp_path, monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "data.mat").write_text("earlier results")
    monkeypatch.setattr(export.os, "fsync", fill_the_disk)
    with pytest.raises(hetsync.RunFailed, match=r"data\.mat: No space"):
        faulty.export(path)
    monkeypatch.setattr(mat_file, "_MOST_BYTES", 100)
    with pytest.raises(hetsync.BadInput, match=r"Export to \.npz"):
        faulty.export(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier results"]


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("errors.csv", "run's own files"),
        ("checkpoints/../inputs.npz", "run's own files"),
        ("data.xlsx", r"\.mat, \.npz or \.csv"),
        ("nowhere/data.csv", "does not exist"),
    ],
)
def test_a_bad_path_is_refused(faulty, name, problem):
    with pytest.raises(hetsync.BadInput, match=problem):
        faulty.export(faulty.path / name)


def test_no_array_is_held_whole_in_memory(tmp_path, monkeypatch):
    run = local(ring(500, ticks=200, rounds=1, precision="float64"))
    for module in (recorded, export):
        monkeypatch.setattr(module, "PIECE", 4000)
    monkeypatch.setattr(recorded, "_IN_MEMORY", 4000)
    tracemalloc.start()
    try:
        paths, S = [run.export(tmp_path / f"data.{end}") for end in ("mat", "npz")], run.S
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < S.nbytes / 4
    np.testing.assert_array_equal(loadmat(paths[0])["S"], S)
    monkeypatch.setattr(export, "_MOST_CELLS", 4000)
    with pytest.raises(hetsync.BadInput, match=r"run\.export"):
        run.to_pandas("states")
