"""report.html, and the files that are written with it."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import matplotlib
import networkx as nx
import numpy as np
import pytest
from support import EVERY_FAULT, ROTATION, local, paper, ring

import hetsync
from hetsync.figures.data import AgentState, LinkState
from hetsync.results.network_history import network_history

pytestmark = pytest.mark.filterwarnings("error:Glyph")

LABELS = ["</script><script>alert(1)</script>", "=1+1", "$\\x$", "_<b>Zürich</b>"]
CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


class Law(hetsync.HuLiang):
    options = {"share": 0.5}

    def pull(self, own, heard):
        return self.options["share"] * super().pull(own, heard)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario = hetsync.Scenario(
        nx.cycle_graph(LABELS),
        {"mean": ROTATION, "spread": 0.1},
        [0, 1],
        run={"ticks": 30},
        faults=[
            {"kind": "cut", "links": [LABELS[:2]], "one_way": True, "start": 3, "stop": 8},
            {"kind": "crash", "agents": [LABELS[2]], "start": 4, "stop": 6},
        ],
        name="<script>$x",
    )
    return local(scenario, tmp_path_factory.mktemp("run"), report=True)


def history(run):
    return network_history(run._recording)


def states(texts, count):
    """Frames × links or agents, from the page's digits."""
    return np.array([list(text.ljust(count, "0")) for text in texts], int)


def agents_csv(run):
    with (run.path / "agents.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_works_offline_and_keeps_labels_as_text(run):
    from playwright.sync_api import expect, sync_playwright

    requests, complaints, address = [], [], (run.path / "report.html").as_uri()
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=offline).new_page()
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(complaint))
        page.goto(address)
        assert page.locator("h1").inner_text().startswith("<script>$x")
        assert run.findings[0]["text"] in page.locator(".finding").first.inner_text()
        assert page.locator("h2").first.inner_text() == "States"
        assert page.locator("#network text").all_text_contents() == [text[:30] for text in LABELS]
        assert LABELS[0] in page.locator("table").last.inner_text()
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4

        def titles(selector):
            return page.locator(f"#network {selector} title").all_text_contents()

        colour = page.locator("#network circle").first.get_attribute("fill")
        page.locator("#slider").fill("3")
        assert titles(".lost") == [f"{LABELS[0]} → {LABELS[1]}: lost"]
        page.locator("#slider").fill("4")
        assert len(titles(".lost")) == 5
        assert [title.split(":")[0] for title in titles(".crashed")] == [LABELS[2]]
        page.locator("#slider").fill("27")
        page.locator("#play").click()
        expect(page.locator("#reading")).to_have_text(f"tick 30: error {run.final_error:.2e}")
        assert page.locator("#play").inner_text() == "Play" and not titles(".lost")
        assert page.locator("#network circle").first.get_attribute("fill") != colour
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_labels_stay_text_in_csv(run):
    rows = agents_csv(run)
    assert [row["label"] for row in rows] == [LABELS[0], "'=1+1", *LABELS[2:]]
    assert max(float(row["final_error"]) for row in rows) == pytest.approx(run.final_error)


def test_figures_come_in_three_formats(run):
    for name in ("error", "deviations", "ratio"):
        for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
            assert (run.path / "figures" / f"{name}.{kind}").read_bytes().startswith(start)
        assert b"/FontFile2" in (run.path / "figures" / f"{name}.pdf").read_bytes()


def test_the_report_does_not_depend_on_the_users_matplotlib_settings(run):
    picture = run.path / "figures" / "error.png"
    usual = picture.read_bytes()
    own = {"text.usetex": True, "pdf.use14corefonts": True, "font.size": 30}
    own |= {"savefig.bbox": "tight", "axes.facecolor": "black", "svg.fonttype": "none"}
    with matplotlib.rc_context(own):
        run.report()
        assert {key: matplotlib.rcParams[key] for key in own} == own
    assert picture.read_bytes() == usual
    assert b"/FontFile2" in picture.with_suffix(".pdf").read_bytes()


@pytest.mark.parametrize(("backend", "applied"), [("not_installed_here", None), ("svg", "svg")])
def test_figures_load_whatever_backend_the_environment_names(backend, applied):
    script = (
        "import os, hetsync.figures.page, matplotlib\n"
        "print(os.environ['MPLBACKEND'], matplotlib.get_backend(auto_select=False))"
    )
    environment = os.environ | {"MPLBACKEND": backend}
    said = subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=120)
    assert said.decode().split() == [backend, str(applied)]


def test_a_users_protocol_is_named_and_gets_none_of_the_papers_claims(run):
    own = local(ring(ticks=20), protocol=Law)
    page, trace = own.report().read_text("utf-8"), own.trace(0, (0, 2))
    assert "Protocol: Law (share = 0.5)" in page
    for claim in ("P verified", "bound", "Assumption"):
        assert claim not in re.sub(r'src="[^"]*"', "", page)
        assert claim in (run.path / "report.html").read_text("utf-8")
    assert "under Law" in str(trace) and "\n  K " not in str(trace)
    assert "\n  K " in str(run.trace(0, (0, 1)))


def test_rounding_noise_is_never_given_as_a_number():
    run = local(paper({"run.precision": "float64"}))
    page, hidden_from = run.report().read_text("utf-8"), run.summary["hidden_from"]
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert None not in data["logs"][0]
    assert {log for logs in data["logs"][hidden_from:] for log in logs} == {None}
    assert data["captions"][-1] == "tick 200: error unknown (rounding noise)"
    rows = {(row["final_error"], row["note"]) for row in agents_csv(run)}
    assert rows == {("", "unknown (rounding noise)")}
    last = history(local(ring(ticks=250, precision="float64")))["captions"][-1]
    assert re.fullmatch(r"tick 250: error under \de-1\d \(rounding noise\)", last)


@pytest.mark.parametrize(("rounds", "every"), [(1, 1), (2, 7)])
def test_the_picture_shows_the_failures_that_an_agent_met(rounds, every):
    run = local(ring(6, EVERY_FAULT, rounds, ticks=50, precision="float64", record_every=every))
    shown, down = history(run), (AgentState.ASLEEP, AgentState.CRASHED)
    links = np.array(shown["links"])
    of_links, of_agents = states(shown["linkStates"], len(links)), states(shown["agentStates"], 6)
    for agent in (1, 4):
        trace = run.trace(agent).ticks
        for frame, tick in enumerate(run.recorded_ticks[:-1]):
            assert trace[tick]["awake"] == (of_agents[frame, agent] not in down)
            for link in np.flatnonzero(links[:, 1] == agent):
                met = [m for m in trace[tick]["received"] if m["from"] == links[link, 0]]
                fates = [LinkState.__members__.get(m["status"].upper(), 0) for m in met]
                assert of_links[frame, link] == max(fates)
    assert set(of_links.flat) == set(LinkState)


def test_a_directed_link_goes_from_sender_to_receiver():
    scenario = hetsync.Scenario(
        nx.DiGraph([(0, 1), (1, 2)]), [[1.0]], [1], directed=True, run={"ticks": 5}
    )
    data = history(local(scenario))
    assert (data["directed"], data["links"]) == (True, [[0, 1], [1, 2]])


def test_a_large_ring_is_drawn_as_a_smaller_ring():
    data = history(local(ring(3000, ticks=20, record=100, precision="float64")))
    assert (len(data["labels"]), len(data["links"])) == (100, 200)
    np.testing.assert_allclose(np.hypot(*(np.array(data["positions"]) - 0.5).T), 0.5, atol=0.02)
