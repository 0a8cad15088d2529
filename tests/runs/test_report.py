import csv
import shutil

import networkx as nx
import numpy as np
import pytest
from support import ROTATION, local, paper, ring

import hetsync
from hetsync.figures.network import network_data

LABELS = ["</script><script>alert(1)</script>", "=1+1", "$\\x$", "_<b>Zürich</b>"]
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario = hetsync.Scenario(
        nx.cycle_graph(LABELS),
        {"mean": ROTATION, "spread": 0.1},
        [0, 1],
        run={"ticks": 30},
        faults=[{"kind": "cut", "links": [LABELS[:2]], "start": 3, "stop": 8}],
        name="<script>$x",
    )
    return local(scenario, tmp_path_factory.mktemp("run"), report=True)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_works_offline_and_keeps_labels_as_text(run):
    from playwright.sync_api import sync_playwright

    requests, complaints, address = [], [], (run.path / "report.html").as_uri()
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=offline).new_page()
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(complaint))
        page.goto(address)
        colour = page.locator("circle").first.get_attribute("fill")
        page.locator("#slider").press("End")
        assert page.locator("#reading").inner_text().startswith("tick 30: error")
        assert float(page.locator("#reading").inner_text().split()[-1]) == pytest.approx(
            run.final_error, rel=0.01
        )
        assert page.locator("circle").first.get_attribute("fill") != colour
        assert page.locator("#network text").all_text_contents() == [text[:30] for text in LABELS]
        assert page.locator("h1").inner_text().startswith("<script>$x")
        assert LABELS[0] in page.locator("table").last.inner_text()
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        )
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_labels_stay_text_in_csv(run):
    with (run.path / "agents.csv").open(encoding="utf-8") as file:
        assert [row["label"] for row in csv.DictReader(file)] == [LABELS[0], "'=1+1", *LABELS[2:]]


def test_figures_come_in_three_formats_and_mark_the_faults(run):
    for name in ("error", "deviations", "ratio"):
        for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
            assert (run.path / "figures" / f"{name}.{kind}").read_bytes().startswith(start)
    (axes,) = run.plot().axes
    assert (axes.lines[0].get_ydata() == run.error).all()
    assert [(span.get_x(), span.get_width()) for span in axes.patches] == [(3, 5)]


def test_rounding_noise_is_not_drawn_as_the_error():
    run = local(paper({"run.precision": "float64"}))
    lines = {line.get_label(): line.get_ydata() for line in run.plot().axes[0].lines}
    assert np.isfinite(lines["error"]).sum() == run.summary["hidden_from"]
    assert lines["rounding noise"][-1] == run.final_error


def test_a_large_ring_is_drawn_as_a_smaller_ring():
    data = network_data(local(ring(3000, ticks=20, record=100, precision="float64")))
    assert len(data["labels"]) == len(data["edges"]) == 100
    np.testing.assert_allclose(np.hypot(*(np.array(data["positions"]) - 0.5).T), 0.5, atol=0.02)
