"""What the figures of a run show, and that they can go into a paper."""

import io
import runpy

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from support import EVERY_FAULT, EXAMPLES, local, paper, ring

import hetsync

KINDS = ["error", "ratio", "states", "deviations", "inputs", "dynamics"]


@pytest.fixture(scope="module")
def clean():
    return local(paper({"run.ticks": 100}))


def curves(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def slopes(figure):
    return [line.get_xydata() for line in figure.axes[0].lines if line.get_gid() == "rate bound"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_figure_fits_a_column_and_can_be_read_in_grey(clean, kind):
    figure = clean.plot(kind)
    figure.draw_without_rendering()
    box, lines = figure.get_tightbbox(), figure.axes[0].get_legend().get_lines()
    assert figure.get_figwidth() == 3.5
    assert box.x0 >= 0 and box.x1 <= 3.5 and box.y1 <= figure.get_figheight()
    styles = {(line.get_linestyle(), line.get_marker(), line.get_linewidth()) for line in lines}
    assert len(styles) == len(lines) > 2


def test_every_figure_goes_on_the_callers_axes_and_embeds_truetype(clean):
    settings, figure = dict(matplotlib.rcParams), Figure()
    *panels, last = figure.subplots(7)
    for kind, axes in zip(KINDS, panels, strict=True):
        assert clean.plot(kind, ax=axes) is figure
    assert clean.trace(0, (0, 5)).plot(ax=last) is figure
    assert all(axes.lines for axes in figure.axes) and len(figure.axes) == 7
    for drawn in (figure, clean.plot()):
        drawn.savefig(file := io.BytesIO(), format="pdf")
        assert b"/FontFile2" in file.getvalue() and b"/Type3" not in file.getvalue()
    assert dict(matplotlib.rcParams) == settings


def test_a_figure_on_the_callers_axes_follows_their_settings_but_embeds_its_fonts(clean):
    with matplotlib.rc_context({"axes.labelsize": 16, "pdf.use14corefonts": True}):
        axes = Figure().subplots()
        clean.plot(ax=axes).savefig(file := io.BytesIO(), format="pdf")
    assert axes.yaxis.label.get_fontsize() == 16
    assert axes.get_legend().get_texts()[0].get_fontsize() == 14
    assert b"/FontFile2" in file.getvalue()


def test_text_and_font_agree_in_a_pdf_of_many_pages(clean):
    with matplotlib.rc_context({"pdf.compression": 0}), PdfPages(file := io.BytesIO()) as pages:
        pages.savefig(clean.plot("inputs"))
    # Text for a TrueType font has two bytes a character, and for a Type 3 font one.
    assert (b"\x00t\x00i" in file.getvalue()) == (b"/FontFile2" in file.getvalue())


@pytest.mark.filterwarnings("ignore::hetsync.results.recorded.PrecisionWarning")
def test_the_curves_are_the_runs_numbers(clean):
    chosen = {"agents": ["2", 0], "ticks": (3, 9)}
    for kind, entry, expected in (
        ("states", 1, clean.xi[..., 1]),
        ("deviations", 2, clean.deviations[..., 2]),
        ("inputs", 0, clean.u[..., 0]),
        ("dynamics", (1, 2), clean.S[..., 1, 2]),
    ):
        drawn = curves(clean.plot(kind, entries=[entry], **chosen))
        assert list(drawn) == ["agent 2", "agent 0"]
        np.testing.assert_array_equal(list(drawn.values()), expected[3:9, [2, 0]].T)
    assert legend(clean.plot("dynamics")) == ["Sᵢ(1,2)", "Sᵢ(2,3)", "Sᵢ(3,3)"]
    ratios = curves(clean.plot("ratio", rates=[0.9, 0.7]))
    np.testing.assert_allclose(ratios["r = 0.7"], clean.error / 0.7**clean.tick)


def test_another_protocol_shows_its_fields_and_no_bound():
    run = local(ring(ticks=30), protocol="elected")
    drawn = curves(run.plot("count", agents=[0]))
    np.testing.assert_array_equal(drawn["agent 0"], run.field("count")[:, 0])
    assert not slopes(run.plot()) and "bound" not in str(legend(run.plot("ratio")))


def test_the_rate_bound_is_a_slope_above_the_error(clean):
    figure = clean.plot()
    (((t0, y0), (t1, y1)),) = slopes(figure)
    assert (y1 / y0) ** (1 / (t1 - t0)) == pytest.approx(0.7821, abs=2e-4)
    assert y0 > clean.error[int(t0)] and y1 > clean.error[int(t1)]
    assert "slope" in figure.axes[0].texts[0].get_text()
    assert legend(figure) == ["error", "dynamics error", "tolerance"]


@pytest.mark.parametrize(
    ("fault", "applies", "drifts"),
    [
        ({"kind": "drop", "probability": 0.2}, None, True),
        ({"kind": "drop", "probability": 0.2, "stop": 5}, None, True),
        ({"kind": "noise", "sigma": 0.1, "start": 2, "stop": 20}, range(20, 61), False),
        ({"kind": "noise", "sigma": 0.1, "start": 30}, range(31), False),
    ],
)
def test_the_bound_and_the_drift_are_drawn_only_where_they_hold(fault, applies, drifts):
    figure = local(ring(faults=[fault])).plot()
    ends = [int(tick) for slope in slopes(figure) for tick in slope[:, 0]]
    assert [tick in applies for tick in ends] == ([True, True] if applies else [])
    assert ("drift" in legend(figure)) == drifts


def test_like_faults_merge_and_lasting_ones_are_not_shaded():
    cuts = [
        {"kind": "cut", "links": [[k, k + 1]], "start": start, "stop": start + 6}
        for k, start in enumerate((3, 5, 30))
    ]
    figure = local(ring(faults=[*cuts, {"kind": "drop", "probability": 0.1}])).plot()
    spans = [(span.get_x(), span.get_width()) for span in figure.axes[0].patches]
    assert spans == [(3, 8), (30, 6)]
    assert legend(figure).count("cut") == 1 and "drop" not in legend(figure)
    names = legend(local(ring(faults=EVERY_FAULT, precision="float64")).plot())
    assert names[-2:] == ["drop begins", "6 kinds of fault"] and all(names)


def test_rounding_noise_is_not_drawn_as_a_result():
    run = local(paper({"run.precision": "float64"}))
    drawn, hidden_from = curves(run.plot()), run.summary["hidden_from"]
    assert np.isfinite(drawn["error"]).sum() == hidden_from
    assert drawn["rounding noise"][-1] == run.final_error and "rounding floor" in drawn
    for kind in ("ratio", "deviations", "inputs"):
        first, *_ = curves(run.plot(kind, ticks=(0, None))).values()
        assert np.isfinite(first[:hidden_from]).all() and np.isnan(first[100:]).all()


@pytest.mark.parametrize("faults", [[], [{"kind": "crash", "agents": [0, 1]}]])
def test_an_error_that_is_always_zero_can_be_drawn(faults):
    pair = {"kind": "path", "n": 2}
    run = local(hetsync.Scenario(pair, [[1.0]], [1], [[3], [3]], run={"ticks": 9}, faults=faults))
    assert "zero" in run.plot().axes[0].get_title("left")
    for figure in (run.plot("ratio"), run.trace(0).plot()):
        figure.draw_without_rendering()


def test_runs_share_axes_each_in_its_own_style(clean):
    figure = clean.plot(label="_first $")
    local(ring()).plot(ax=figure.axes[0], label="ring")
    first, second, _ = figure.axes[0].lines
    assert legend(figure) == ["_first $", "ring", "tolerance"]
    assert first.get_marker() != second.get_marker()
    low, high = figure.axes[0].get_ylim()
    assert figure.axes[0].get_xlim() == (0, 100)
    assert low <= clean.error.min() and clean.error.max() <= high


@pytest.mark.parametrize(
    ("kind", "options", "problem"),
    [
        ("state", {}, "Choose from error, ratio, states"),
        ("error", {"rates": [0.9]}, "not rates"),
        ("ratio", {"rates": [0.9, 0]}, "positive numbers"),
        ("states", {"entries": [3]}, r"such as \[2\]"),
        ("dynamics", {"entries": [1]}, r"such as \[\(2, 2\)\]"),
        ("states", {"ticks": (500, 600)}, "within 0 to 100"),
        ("states", {"agents": ["Paris"]}, "Paris"),
        ("states", {"ax": Figure().subplots(2)}, "needs 3 axes"),
        ("error", {"ax": Figure()}, "must be Matplotlib axes"),
    ],
)
def test_a_wrong_argument_is_refused_with_the_cure(clean, kind, options, problem):
    with pytest.raises(hetsync.BadInput, match=problem):
        clean.plot(kind, **options)


def test_the_example_draws_the_papers_seven_panels(tmp_path, monkeypatch, capsys):
    saved = {}
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: saved.update({path.stem: figure}))
    runpy.run_path(str(EXAMPLES / "paper_figures.py"))["draw"](tmp_path)
    assert len(saved) == 7 and "r* = 0.782" in capsys.readouterr().out
    late = {
        name[-3:]: np.divide(*figure.axes[0].lines[0].get_ydata()[[100, 50]])
        for name, figure in saved.items()
        if "ratio" in name
    }
    # The paper: faster than 0.9ᵗ, roughly as 0.8ᵗ, slower than 0.7ᵗ.
    assert late["0.9"] < 0.01 and 0.3 < late["0.8"] < 3 and late["0.7"] > 100
