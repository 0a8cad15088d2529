"""What a fresh Jupyter kernel shows, with no magic command."""

import base64
import os

import nbformat
from nbclient import NotebookClient
from support import ROOT

SETUP = """
import sys
import networkx as nx
import hetsync

scenario = hetsync.Scenario(
    nx.cycle_graph(["<i>a</i>", "<i>b</i>", "<i>c</i>"]), [0.9, 1.0, 1.1], [1],
    run={"ticks": 12}, name="<i>name",
)
run = hetsync.run(scenario, backend="local", quiet=True)
trace = run.trace(0)
options = {"backend": "local", "quiet": True, "report": False}
sweep = hetsync.sweep(scenario, {"design.rounds": [1, 2]}, **options)
comparison = hetsync.compare(scenario, {"<i>law</i>": "hu_liang", "other": "elected"}, **options)
"""
TABLES = {
    "scenario": "&lt;i&gt;name",
    "hetsync.design(scenario)": "P verified",
    "run": "&lt;i&gt;name",
    "trace": "&lt;i&gt;a",
    "sweep": "&lt;i&gt;name",
    "comparison": "&lt;i&gt;law",
}
FIGURES = ["run.plot()", "run.plot('states')", "trace.plot()", "sweep.plot()", "comparison.plot()"]


def test_results_appear_as_short_tables_and_figures_as_pictures(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    sources = [SETUP, *TABLES, *FIGURES, "assert 'matplotlib.pyplot' not in sys.modules"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    NotebookClient(notebook, timeout=120, kernel_name="python3").execute(cwd=str(tmp_path))
    outputs = {cell.source: cell.outputs for cell in notebook.cells}

    for source, expected in TABLES.items():
        (output,) = outputs[source]
        table = output.data["text/html"]
        assert expected in table and "<i>" not in table, source
        assert 1 < table.count("<tr>") <= 15, source
    for source in FIGURES:
        (output,) = outputs[source]
        assert base64.b64decode(output.data["image/png"]).startswith(b"\x89PNG"), source
