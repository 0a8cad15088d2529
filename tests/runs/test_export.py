"""Exported files, as SciPy, NumPy and Octave read them."""

import json
import random
import re
import shutil
import subprocess

import networkx as nx
import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, ROTATION, local

import hetsync
from hetsync.results.export import write_variables
from hetsync.results.export_names import export_names, valid_names

LABELS = ["Zürich", "東京", "a 🚀 b", "plain"]

needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")


class Ending(hetsync.HuLiang):
    fields = {"end": ()}


def octave(script, folder):
    """What the script prints, as JSON on each line."""
    (folder / "script.m").write_text(f"show = @(value) disp(jsonencode(value));\n{script}")
    line = ["octave-cli", "--norc", "--no-history", "--quiet", "script.m"]
    done = subprocess.run(line, cwd=folder, capture_output=True, encoding="utf-8", timeout=120)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    return list(map(json.loads, done.stdout.splitlines()))


@needs_octave
def test_octave_reads_a_run_as_the_manual_loads_it(tmp_path):
    S = {"mean": ROTATION, "spread": 0.1}
    scenario = hetsync.Scenario(nx.cycle_graph(LABELS), S, [0, 1], run={"ticks": 6}, name="Genève")
    run = local(scenario, protocol=Ending)
    run.export(tmp_path / "lossy.mat")
    manual = re.search(r"(?s)```matlab\n(.*?)```", (ROOT / "docs/results.md").read_text("utf-8"))
    labels, name, first, S, error, sizes = octave(
        "semilogy = @(varargin) 0;\n"  # Octave may have nothing to draw with.
        + manual[1].replace(")\n", ");\n")
        + "show(data.labels); show(jsondecode(data.summary).scenario); show(first); show(data.S);"
        "show(data.error); show([floor(3.5), size(data.field_end), numel(data.notes)])",
        tmp_path,
    )
    assert (labels, name, sizes) == (LABELS, "Genève", [3, 7, 4, 0])
    for found, own in ((first, run.xi[:, 0]), (S, run.S), (error, run.error)):
        np.testing.assert_allclose(found, own, rtol=0, atol=1e-13)


VARIABLES = {
    "faults.0.probability": [0.5, None],
    "end": np.arange(6).reshape(2, 3),
    "2nd": np.array([True, False]),
    "file": "Zürich",
    "a b": ["東京", None, "🚀"],
    "a_b": 7,
    "grid": np.array([["a", "b"], ["c", "d"]]),
    "z": 1 + 2j,
    "notes": [],
}


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_variables_are_read_back_under_valid_names(tmp_path, suffix):
    write_variables(path := tmp_path / f"data{suffix}", VARIABLES)
    data = loadmat(path, simplify_cells=True) if suffix == ".mat" else np.load(path)
    np.testing.assert_array_equal(data["faults_0_probability"], [0.5, np.nan])
    assert data["x_end"].tolist() == [[0, 1, 2], [3, 4, 5]]
    assert data["x_2nd"].tolist() == [True, False]
    assert (data["file"], data["a_b"], data["z"], len(data["notes"])) == ("Zürich", 7, 1 + 2j, 0)
    assert list(data["a_b_2"][::2]) == ["東京", "🚀"] and len(data["a_b_2"][1]) == 0
    assert data["grid"].tolist() == [["a", "b"], ["c", "d"]]


@needs_octave
def test_octave_reads_the_variables_and_has_no_keyword_that_we_would_keep(tmp_path):
    write_variables(tmp_path / "data.mat", VARIABLES)
    *values, keywords = octave(
        "load data.mat; show(x_end); show(x_2nd); show(file); show(a_b_2); show(grid{1, 2});"
        "show(imag(z)); show(class(a_b)); show(iskeyword())",
        tmp_path,
    )
    numbers, texts = [[[0, 1, 2], [3, 4, 5]], [True, False]], ["Zürich", ["東京", "", "🚀"], "b"]
    assert values == [*numbers, *texts, 2, "double"]
    fields = export_names(f"fields.{word}" for word in keywords)
    assert "end" in keywords
    assert set(keywords).isdisjoint([*fields.values(), *valid_names(keywords).values()])


def test_any_names_become_distinct_matlab_names():
    rng = random.Random(0)
    parts = ["", "a", "_", "_2", ".", "é", "1", "end", "x_", "field_", "xi", "q" * 35]
    for _ in range(200):
        names = {"".join(rng.choices(parts, k=3)) for _ in range(12)}
        for found in (valid_names(names), export_names(f"fields.{name}" for name in names)):
            assert len(set(found.values())) == len(names)
            assert all(re.fullmatch(r"[a-zA-Z]\w{0,62}", name, re.ASCII) for name in found.values())


def test_variables_cannot_go_into_a_table(tmp_path):
    with pytest.raises(hetsync.BadInput, match=r"must end in \.mat or \.npz"):
        write_variables(tmp_path / "data.csv", VARIABLES)
    assert not any(tmp_path.iterdir())
