"""The parts of a live run that need no clock: its log, its reports and its refusals."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import ring

import hetsync
from agents.live.reports import Report, ReportStream
from coordinator.live.log import LiveLog
from coordinator.live.monitor import News
from hetsync.runs.live import _first_difference
from hetsync.store.run_folder import RunFolder
from protocols import datagram, wire


def test_loss_and_lateness_are_counted_only_where_the_machine_kept_time():
    """Agent b hears a, who is late at tick 6. Ticks 2 and 9 never come, and 4 and 6 come late."""
    arrives = {0: 0, 1: 1, 3: 3, 4: 5, 5: 5, 6: 8, 7: 7, 8: 8}
    reports = [
        Report(0, slot, 1.5 if slot == 6 else 0.1, False, (), None, None) for slot in range(11)
    ]
    for slot in range(11):
        heard = tuple((0, sent) for sent, tick in arrives.items() if tick == slot - 1)
        reports.append(Report(1, slot, 0.1, False, heard, None, None))
    log = LiveLog(csr_array([[0, 0], [1.0, 0]]), ticks=10, rounds=1, period=1.0)
    log.add(News(reports, [0.0] * 11, {}))
    rows = list(log.arrivals("ab"))
    assert rows[1:] == [(tick, "a", "b", arrives.get(tick, "")) for tick in range(10)]
    found = log.statistics("ab")
    # Tick 6 is the sender's fault, and tick 9 may still have been on its way.
    assert found["links"] == [
        {"from": "a", "to": "b", "sent": 10, "judged": 8, "lost": 1, "late": 1}
    ]
    assert (found["missed_by_agent"], found["deadlines"]) == ({"a": 1, "b": 0}, 20)


def test_reports_are_read_in_any_pieces_and_only_with_the_key():
    report = Report(3, 7, 0.5, False, ((1, 6),), None, None)
    sealed = datagram.sealed(tuple(report), b"key")
    data, stream = 2 * (len(sealed).to_bytes(4, "little") + sealed), ReportStream(b"key")
    assert [found for byte in data for found in stream.reports(bytes([byte]))] == [report] * 2
    with pytest.raises(wire.Malformed):
        list(ReportStream(b"another").reports(data))


def test_a_replay_that_differs_in_one_bit_is_noticed(tmp_path):
    run = hetsync.run(ring(ticks=9), tmp_path, backend="local", report=False)
    live = run.error.copy()
    live[2], live[5] = np.nan, np.nextafter(live[5], 1)
    np.save(tmp_path / "live_errors.npy", live)
    assert _first_difference(RunFolder(tmp_path)) == 5


class Talkative(hetsync.HuLiang):
    fields, sends = {"all": (9000,)}, ("all",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0}, "period must be"),
        ({"period": float("nan")}, "period must be"),
        ({"backend": "local"}, "Leave out --backend"),
        ({"actors": 2}, "one actor for each agent"),
        ({"ticks": 10**6}, "the limit is 10,000,000"),
        ({"protocol": Talkative}, "a datagram holds 65,507"),
    ],
)
def test_what_cannot_run_live_is_refused_before_ray_starts(options, message):
    with pytest.raises(hetsync.BadInput, match=message):
        hetsync.run(ring(precision="float64"), **{"period": 0.01} | options)
