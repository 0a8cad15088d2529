"""The run folder: what it holds, what it refuses, and what survives."""

import errno
import json
import os
import shutil

import numpy as np
import pytest
from support import EVERY_FAULT, ROOT, checkpoints, errors_csv, local, paper, ring

import hetsync
from hetsync.store.files import locked
from hetsync.store.recorder import Recorder


@pytest.fixture
def whole():
    return local(ring(faults=EVERY_FAULT))


@pytest.fixture
def interrupted(whole, tmp_path, monkeypatch):
    """The folder of the same run, stopped by Ctrl-C after tick 49."""
    append = Recorder.append

    def append_until_50(recorder, records):
        if records.tick >= 50:
            raise KeyboardInterrupt
        append(recorder, records)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="hetsync resume"):
        patch.setattr(Recorder, "append", append_until_50)
        local(whole.scenario, tmp_path / "run")
    return tmp_path / "run"


def resumed(folder):
    return hetsync.resume(folder, report=False, quiet=True)


def test_a_folder_is_enough_to_repeat_its_run(whole):
    assert errors_csv(local(whole.path / "scenario.toml")) == errors_csv(whole)
    opened = hetsync.open_run(whole.path)
    assert opened.to_pandas()["error"].iloc[-1] == whole.final_error
    assert opened.design.to_dict() == whole.summary["design"]


def test_a_run_is_replaced_only_when_asked_and_only_by_a_valid_one(tmp_path):
    first = errors_csv(local(ring(), tmp_path))
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(hetsync.BadInput, match="--overwrite"):
        local(ring(seed=1), tmp_path)
    with pytest.raises(hetsync.NoDesign):
        local(ring().replace({"agents.S.mean": [[0, 1], [0, 99]]}), tmp_path, overwrite=True)
    assert (tmp_path / "errors.csv").read_bytes() == first
    assert errors_csv(local(ring(seed=1), tmp_path, overwrite=True)) != first
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_replaced_run_never_gives_the_numbers_of_the_next(tmp_path):
    first = local(ring(ticks=5), tmp_path)
    error, xi = first.error.copy(), first.xi.copy()
    opened = hetsync.open_run(tmp_path)
    local(ring(ticks=5, seed=1), tmp_path, overwrite=True)
    assert (first.error == error).all() and (first.xi == xi).all()
    for name in ("error", "xi", "u", "floor", "means", "deviations", "scenario", "design"):
        with pytest.raises(hetsync.BadInput, match="holds another run"):
            getattr(opened, name)
    for action in (first.report, lambda: first.trace(0), lambda: first.export(tmp_path / "a.csv")):
        with pytest.raises(hetsync.BadInput, match="holds another run"):
            action()


def test_a_folder_of_other_things_or_in_use_is_left_alone(tmp_path):
    with locked(tmp_path), pytest.raises(hetsync.BadInput, match="in use"):
        local(ring(), tmp_path)
    (tmp_path / "errors.csv").write_text("mine")
    with pytest.raises(hetsync.BadInput, match="not a run"):
        local(ring(), tmp_path, overwrite=True)


def test_resume_gives_the_undisturbed_files(whole, interrupted):
    assert len(checkpoints(interrupted)) == 3
    with pytest.raises(hetsync.BadInput, match="unfinished"):
        hetsync.open_run(interrupted)
    assert resumed(interrupted).summary["notices"] == []
    for name in ("errors.csv", "messages.csv", "deviations.npy", "means.npy", "floor.npy"):
        assert (interrupted / name).read_bytes() == (whole.path / name).read_bytes()


@pytest.mark.parametrize("damaged", [1, 3])
def test_a_damaged_checkpoint_falls_back(whole, interrupted, damaged):
    for path in checkpoints(interrupted)[-damaged:]:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    run = resumed(interrupted)
    assert errors_csv(run) == errors_csv(whole)
    assert sum("is damaged" in notice for notice in run.summary["notices"]) == damaged


def test_results_that_were_cut_short_are_computed_again(whole, interrupted):
    os.truncate(interrupted / "errors.csv", 2000)
    assert errors_csv(resumed(interrupted)) == errors_csv(whole)


def test_a_full_disk_loses_nothing(whole, tmp_path, monkeypatch):
    pwrite = os.pwrite

    def pwrite_until_full(file, data, offset):
        if offset >= 9000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(file, data[: 9000 - offset], offset)

    with monkeypatch.context() as patch, pytest.raises(hetsync.RunFailed, match="No space left"):
        patch.setattr(os, "pwrite", pwrite_until_full)
        local(whole.scenario, tmp_path)
    written = (tmp_path / "errors.csv").read_bytes()
    assert written.count(b"\n") > 30
    assert errors_csv(whole).startswith(written)
    assert (np.load(tmp_path / "deviations.npy") == whole.deviations[:30]).all()
    assert errors_csv(resumed(tmp_path)) == errors_csv(whole)


def test_a_later_format_is_refused(whole):
    summary = whole.path / "summary.json"
    summary.write_text(json.dumps(whole.summary | {"format": 99}))
    with pytest.raises(hetsync.BadInput, match="Upgrade"):
        hetsync.open_run(whole.path)


@pytest.mark.parametrize(
    "name", ["format_1", "format_2/elected", "format_2/frame", "format_3/plants"]
)
def test_a_stored_folder_opens_traces_and_resumes(tmp_path, name):
    folder = shutil.copytree(ROOT / "tests" / "runs" / name, tmp_path / "run")
    stored = hetsync.open_run(folder)
    error, messages = stored.error, stored.messages
    assert len(stored.trace(0, (20, 22)).ticks) == 2
    (folder / "summary.json").unlink()
    again = resumed(folder)
    assert again.summary["notices"] == []
    assert again.messages == messages
    assert np.isfinite(again.u[:-1]).all()
    assert (again.error == error).all()


def test_a_replay_may_differ_within_the_floor_and_by_no_more(tmp_path):
    """As it does on another processor, if the protocol calls BLAS."""
    run = local(ring(ticks=100), tmp_path)
    assert run.error[90] < 1e6 * run.floor[90]

    def trace_with(change):
        table = run.to_pandas()
        table.loc[90, "error"] += change
        table.to_csv(tmp_path / "errors.csv", index=False)
        return run.trace(0, (89, 92))

    assert len(trace_with(run.floor[90]).ticks) == 3
    with pytest.raises(hetsync.RunFailed, match="tick 90, by more than rounding"):
        trace_with(100 * run.floor[90])


def test_chosen_agents_and_ticks_are_recorded(whole):
    run = local(whole.scenario.replace({"run.record": [4, 1], "run.record_every": 25}), actors=3)
    assert (run.recorded.tolist(), run.recorded_ticks.tolist()) == ([1, 4], [0, 25, 50, 60])
    assert (run.deviations == whole.deviations[[0, 25, 50, 60]][:, [1, 4]]).all()
    nobody = local(ring(record=0))
    assert nobody.deviations.shape[1] == 0
    assert nobody.report().exists()


def test_split_gives_the_disagreement_in_the_laplacians_basis():
    run = local(paper({"run.ticks": 100}))
    sigma, zeta = run.split()
    np.testing.assert_allclose(sigma[0], 2 * run.scenario.xi.mean(0))
    disagreement = np.linalg.norm(run.deviations[..., :3], axis=(1, 2))
    np.testing.assert_allclose(np.linalg.norm(zeta, axis=(1, 2)), disagreement, rtol=1e-12)


def test_optimal_weights_are_stored_with_the_run():
    run = local(paper({"graph.weights": "optimal", "run.ticks": 20}))
    stored = hetsync.open_run(run.path).design.adjacency
    assert (stored != run.design.adjacency).nnz == 0 < (stored != run.scenario.adjacency).nnz
