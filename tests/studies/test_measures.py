"""The user's own measures, and figures of any column."""

import csv
import warnings
from functools import partial

import numpy as np
import pytest

import hetsync
from hetsync.studies.aggregates import Quartiles
from hetsync.studies.function_hash import function_hash

# In each tick, the paper's law leaves 1 − 2c of the gap between the S_i of two agents.
PAIR = hetsync.Scenario({"edges": [[0, 1]]}, [1.5, 0.5], 1, [1, 0], run={"ticks": 4})
RING = hetsync.Scenario({"kind": "ring", "n": 4}, 1, 1, run={"ticks": 4, "precision": "float64"})
LOSSY = RING.replace(
    {"agents.S": [0.9, 1, 1, 1.2], "faults.0": {"kind": "drop", "probability": 0.3}}
)


def gap(run, tick=-1):
    return run.S[tick, 0] - run.S[tick, 1]


def sweep(scenario=PAIR, vary=None, **options):
    vary = vary or {"design.c": [0.1, 0.25]}
    return hetsync.sweep(scenario, vary, backend="local", quiet=True, report=False, **options)


def test_a_measure_is_a_column_of_every_table_and_changes_no_other(tmp_path):
    result = sweep(out=tmp_path, measures={"=gap": gap, "never": lambda run: np.nan})
    expected = [0.8**4, 0.5**4]
    assert [row["=gap"] for row in result.rows] == pytest.approx(expected)
    assert result.to_pandas("points")["=gap"].tolist() == pytest.approx(expected)
    assert "0.4096" in str(result)
    assert "never has no value in 2 runs" in str(result)
    assert [row | {"=gap": 0, "never": 0} for row in sweep().rows] == [
        row | {"=gap": 0, "never": 0} for row in result.rows
    ]
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[-2:] == ["'=gap", "never"]
    x, y = hetsync.open_study(tmp_path).plot("=gap").axes[0].lines[0].get_data()
    assert (x.tolist(), y.tolist()) == ([0.1, 0.25], pytest.approx(expected))


def test_a_comparison_shows_the_median_of_a_measure():
    arguments = {"backend": "local", "quiet": True}
    result = hetsync.compare(LOSSY, ["hu_liang"], 3, measures={"last gap": gap}, **arguments)
    gaps = [gap(hetsync.run(LOSSY, seed=seed, **arguments)).item() for seed in range(3)]
    assert [row["last gap"] for row in result.rows] == gaps
    assert result.to_pandas()["last gap"].tolist() == [np.median(gaps)]
    assert rf"& {np.median(gaps):.4g} \\" in result.to_latex()
    plain = hetsync.compare(LOSSY, ["hu_liang"], 3, **arguments)
    assert plain.to_pandas("curves").equals(result.to_pandas("curves"))


def test_any_column_is_drawn_against_any_key_with_its_quartiles():
    result = sweep(LOSSY, {"design.c": [0.1, 0.2], "run.ticks": [6, 2]}, seeds=4)
    axes = result.plot("final_error", against="run.ticks").axes[0]
    errors = np.reshape([row["final_error"] for row in result.rows], (2, 2, 4))
    for line, bars, own in zip(axes.lines, axes.collections, errors, strict=True):
        assert list(line.get_xdata()) == [2, 6]
        assert line.get_ydata().tolist() == np.median(own, 1)[::-1].tolist()
        ends = np.array(bars.get_segments())[..., 1]
        assert ends.tolist() == np.quantile(own, [0.25, 0.75], 1).T.tolist()
    assert all(f"{median:.4g}" in str(result) for median in np.median(errors, 2).flat)
    assert axes.get_xlabel() == "length of the run (ticks)"
    with pytest.raises(hetsync.BadInput, match="does not vary 'graph"):
        result.plot("final_error", against="graph.n")


def test_rounding_noise_and_missing_values_are_marked_and_not_drawn():
    result = sweep(RING, {"run.ticks": [4, 200]})
    for column, drawn, mark in (
        ("final_error", 0, "rounding noise"),
        ("rms_error", 0, "rounding noise"),
        ("settled_at", 1, "no value"),
    ):
        axes = result.plot(column).axes[0]
        assert np.flatnonzero(np.isfinite(axes.lines[0].get_ydata())).tolist() == [drawn]
        assert [text.get_text() for text in axes.get_legend().texts] == [mark]
    rows = [
        {"verdict": "stalled", "final_error": error, "rounding_noise": error < 1}
        for error in (0.1, 0.2, 3, 4, 5)
    ]
    assert Quartiles.of(rows, "final_error") == pytest.approx((np.nan, 3, 4, 0, 2), nan_ok=True)
    rows[0]["verdict"] = "precision_limited"
    assert np.isnan(Quartiles.of(rows, "final_error").median)


def test_stored_values_are_never_mixed_with_those_of_another_function(tmp_path, computed):
    vary, out = {"design.c": [0.1, 0.2, 0.3, 0.4, 0.45]}, tmp_path / "out"
    factors = 1 - 2 * np.array(vary["design.c"])

    def values(function, **options):
        computed.clear()
        result = sweep(vary=vary, out=out, measures={"gap": function}, **options)
        return pytest.approx([row["gap"] for row in result.rows])

    sweep(vary=vary, out=out)
    computed.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        values(partial(gap, tick=1))
    assert values(partial(gap, tick=2), same_protocol=True) == factors**2
    assert len(computed) == 5
    assert values(partial(gap, tick=2)) == factors**2
    assert len(computed) == 3  # The first, the middle and the last, as a check.
    assert "gap" not in sweep(vary=vary, out=out).rows[0]

    (data := tmp_path / "scale.txt").write_text("1")

    def from_a_file(run):
        return float(data.read_text())

    assert values(from_a_file) == [1] * 5
    data.write_text("2")
    with pytest.raises(hetsync.BadInput, match=r'measure "gap" now gives 2.0 .* has 1.0'):
        values(from_a_file)


NOTEBOOK = """
import numpy as np
WEIGHTS = np.ones(2000)
class Scaled:
    factor = 2
    def __call__(self, x): return self.factor * x
def make(power):
    return lambda run, skip=3: Scaled()(helper(run.error[skip:])) ** power
def helper(errors): return max(e * WEIGHTS[1000] for e in errors) if "a" in {"a", "b"} else helper
measure = make(4)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("make(4)", "make(5)"),
        ("skip=3", "skip=2"),
        ("factor = 2", "factor = 3"),
        ("factor * x", "factor + x"),
        ("max(", "min("),
        ("e * W", "e / W"),
        ("(2000)", "(2000); WEIGHTS[1000] = 2"),
        (".error", ".drift"),
    ],
)
def test_a_function_is_known_by_all_that_it_refers_to(old, new):
    def hash_of(text):
        exec(text, cell := {"__name__": "__main__"})
        return function_hash(cell["measure"])

    assert hash_of(NOTEBOOK) == hash_of(f"# A comment.\nUNUSED = 1\n{NOTEBOOK}")
    assert hash_of(NOTEBOOK) != hash_of(NOTEBOOK.replace(old, new))


@pytest.mark.parametrize(
    ("measures", "error", "message"),
    [
        (
            {"a": lambda run: run.xi[99]},
            hetsync.RunFailed,
            r'"a" raised IndexError at line \d+ of test_m',
        ),
        ({"a": lambda run: run.field("z")}, hetsync.RunFailed, '"a" raised BadInput'),
        ({"a": lambda run: run.error}, hetsync.RunFailed, '"a" must give one real.*a vector of 5'),
        ({"a": lambda run: "1"}, hetsync.RunFailed, "but gave '1'"),
        ({"a": 3}, hetsync.BadInput, '"a" must be a function'),
        ({"design.c": gap}, hetsync.BadInput, "that name already"),
        ([gap], hetsync.BadInput, "must be a dict"),
    ],
)
def test_a_wrong_measure_is_named(measures, error, message):
    with pytest.raises(error, match=message):
        sweep(vary={"design.c": [0.1]}, measures=measures)


def test_no_measure_can_hide_a_column():
    comparison = hetsync.compare(PAIR, ["hu_liang"], backend="local", quiet=True)
    for name in {*comparison.to_pandas(), *comparison.rows[0], *sweep().to_pandas("points")}:
        with pytest.raises(hetsync.BadInput, match="that name already"):
            sweep(measures={name: gap})


def test_what_a_measure_does_not_see_or_warns_of_is_a_notice():
    def seen(run):
        warnings.warn("mind", stacklevel=1)
        return len(run.recorded)

    many = hetsync.Scenario({"kind": "star", "n": 501}, 1, 1, run={"ticks": 1})
    result = sweep(many, {"run.record": [None, 2]}, measures={"seen": seen})
    assert [row["seen"] for row in result.rows] == [500, 2]
    assert "only 500 of the 501 agents" in result.notices[0]
    assert result.notices[1] == 'measure "seen": mind'
