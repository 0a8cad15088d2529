"""How the logs of a recorded fault are read, refused and saved."""

import gzip
from itertools import pairwise

import numpy as np
import pytest
from openpyxl import Workbook
from support import SHARED, local

from hetsync import BadInput, Scenario, load
from hetsync.readers import limits
from hetsync.scenario.origins import files_read
from hetsync.store.files import write_csv
from protocols.faults.recorded import CERTAIN, LAST_TICK

CHAIN = {"edges": [[0, 1], [1, 2]]}
OWN = "tick,from,to,arrives\n0,0,1,0\n0,1,2,\n3,0,1,5\n"
PACKETS = [(0, 1, 0, 0, 1, 0, CERTAIN), (0, 1, 0, 3, 4, 2, CERTAIN), (1, 2, 0, 0, 1, 0, 0)]
IN_MS = "0,0,1,12\n0,1,2,\n300,0,1,230\n"
TENTH = {"tick_seconds": 0.1}
K7 = """{"location": "lab", "channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:32:22.0,0,1,11,-69.9,1.0,100
2018-01-11T16:33:22.0,1,0,12,-70.7,0.6,100
2018-01-11T16:35:30.0,0,1,11,-80.1,0.25,100
2018-01-11T16:35:22.0,0,1,11,-80.1,0.5,100
"""


@pytest.fixture
def read(tmp_path):
    def read(text, graph=CHAIN, name="log.csv", **keys):
        file = tmp_path / name
        if text is not None:
            file.write_bytes(gzip.compress(text.encode()) if ".gz" in name else text.encode())
        graph = {"file": file} | graph if "edges" not in graph else graph
        fault = {"kind": "recorded", "file": file} | keys
        return Scenario(graph, 1, 1, faults=[fault], run={"ticks": 4})

    return read


def rows(scenario):
    return scenario.faults[0].rows.tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (OWN, {}),
        (OWN.replace(",", ", "), {}),
        (OWN, {"name": "log.txt.gz"}),
        (",tick,from,to,arrives\n0,0,0,1,0.0\n1,0,1,2,NaN\n2,3,0,1,5.0\n", {}),
        ("Trial 7\nDelay\tDst\tSrc\tStep\n2\t1\t0\t3\n0\t1\t0\t0\nNA\t2\t1\t0\n", {}),
        ("time,sender,receiver,latency\n7,0,1,0.099\n7,1,2,\n7.3,0,1,0.2\n", TENTH),
        ("t;src;dst;Delay (ms);ok\n0,004;0;1;3;yes\n"
         "0,0;1;2;-1;no\n0,297;0;1;299;yes\n", TENTH),
        ("txTimeMs,from,to,rxTimeMs\n10,0,1,11\n10,1,2,\n310,0,1,510\n", TENTH),
        ("timestamp,from,to,arrival\n1700000000.1,0,1,1700000000.1\n1700000000.1,1,2,-\n"
         "1700000000.4,0,1,1700000000.6\n", TENTH),
        ("sent,from,to,received_at\n2024-12-31 23:59:59.9Z,0,1,2024-12-31 23:59:59.95Z\n"
         "2024/12/31 23:59:59.9Z,1,2,\n2025-01-01T01:00:00.2+01:00,0,1,2025-01-01T00:00:00.4Z\n",
         TENTH),
        ("tick,from,to,lost,delay\n0,0,1,False,0\n0,1,2,True,7\n3,0,1,False,2\n", {}),
        ("1 0 0 0\n2 1 0 nan\n1 0 3 2\n", {"columns": {"to": 0, "from": 1, "tick": 2, "delay": 3}}),
        ("k,a,b,lag\n0,0,1,0\n0,1,2,\n3,0,1,2\n",
         {"columns": {"tick": "k", "from": "a", "to": "b", "delay": "lag"}}),
        ("time\tfrom\tto\tDelay (ms)\tok\n0\t0\t1\t12\t1\n0\t1\t2\t0\t0\n"
         "0.3\t0\t1\t230\t1\n", TENTH),
        ("tick\tfrom\tto\tdelay\tbytes\n" + "0\t0\t1\t0\t64\n" * 300
         + "0\t1\t2\t\t64\n3\t0\t1\t2\t64\n", {}),
        ("tick from to delay ok\n0\t0\t1\t0\t1\n0\t1\t2\t0\t0\n3\t0\t1\t2\t1\n", {}),
        ("time_us,from,to,delay\n1700000000000000,0,1,99999\n1700000000000000,1,2,\n"
         "1700000000300000,0,1,200000\n", TENTH),
        ("millis,from,to,delay_usec\n0,0,1,12\n0,1,2,\n300,0,1,230000\n",
         TENTH | {"columns": {"time": "millis"}}),
        ("time,from,to,delayms,status\n0,0,1,12,ok\n0,1,2,,lost\n0.3,0,1,230,ok\n", TENTH),
        ("time_s,from,to,arrival_sec\n0,0,1,0\n0,1,2,\n0.3,0,1,0.5\n", TENTH),
        ("# tick from to arrives\n0 0.00e+00 1.00e+00 0\n0 1.00 2.00 nan\n3 0 1 5\n", {}),
        ("time,from,to,delay\nms,,,ms\n" + IN_MS, TENTH),
        ("Trial\ntime,from,to,delay\nmsec,,,\n" + IN_MS, TENTH),
        ("Trial\ntime,from,to,delay_ms\n(ms),1,1,(ms)\n" + IN_MS, TENTH),
        ("Trial 7\nt i j delay\ns - - ms\n0 0 1 12\n0 1 2 -\n0.3 0 1 230\n", TENTH),
        ("Trial\ntick,from,to,delay\n[-],,,in ms\n" + IN_MS.replace("300", "3"), TENTH),
        ("tick,from,to,delay,rssi\n,,,,dBm\n0,0,1,0,-70\n0,1,2,,\n3,0,1,2,-81\n", {}),
        ("k,from,to,delay\nms,,,ms\n" + IN_MS, TENTH | {"columns": {"time": "k"}}),
        ("k,a,b,lag\n[ms],id,id,[ms]\n" + IN_MS,
         TENTH | {"columns": {"time": 0, "from": 1, "to": 2, "delay": 3}}),
        ("Trial\nk,a,b,lag\nticks,,,\n0,0,1,0\n0,1,2,\n3,0,1,2\n",
         {"columns": {"time": 0, "from": 1, "to": 2, "delay": 3}}),
        ("Measured at home\nRadio test\ntick i j delay\n0 0 1 0\n0 1 2 -\n3 0 1 2\n", {}),
        ("Log of the trial\ntick a b lag\n0 0 1 0\n0 1 2 -\n3 0 1 2\n",
         {"columns": {"tick": 0, "from": 1, "to": 2, "delay": 3}}),
        (OWN + "3,0,1,\n3,0,1,9\n0,0,2,0\n0,7,1,0\n", {}),
    ],
)  # fmt: skip
def test_the_same_packets_in_many_spellings(read, text, keys):
    assert rows(read(text, **keys)) == PACKETS


def test_the_reading_says_what_became_of_each_row_and_message(read):
    scenario = read("tick,from,to,arrives,rssi\n0,0,1,,1\n0,0,1,1,1\n0,0,2,0,1\n1,7,1,1,1\n")
    (reading,) = scenario.readings
    for part in (
        "log.csv: packets, 4 rows; columns tick, from, to and arrives (not rssi).",
        "Repeats of a link and tick: 1 row; the first to arrive counts.",
        '1 row for an agent that the graph lacks, such as "7" -> "1" (log.csv, line 5)',
        '1 row for a link that the graph lacks, such as "0" -> "2" (log.csv, line 4)',
        "does not list is lost. It has no row for 3 of the 4 one-way links.",
        "It covers 2 ticks. Then every message is lost.",
    ):
        assert part in reading
    assert "1 of 2 packets repeat" in scenario.notices[2]
    assert [notice[:17] for notice in scenario.notices[:2]] == ["log.csv: Left out"] * 2
    assert "the log ends after 2 ticks of 4" in scenario.notices[3]
    assert len(scenario.replace({"faults.0.repeat": True}).notices) == 3
    assert "begins at tick 9" in read("tick,from,to,ok\n9,0,1,1\n").notices[0]


def test_losses_that_were_never_measured_are_pointed_out(read):
    midway = "time,from,to,ok\n0,1,0,1\n0.051,0,1,1\n0.149,0,1,1\n0.251,0,1,1\n"
    assert "1 of 4 packets repeat" in read(midway, **TENTH).notices[0]
    from_one = read("tick,round,from,to,ok\n0,1,0,1,1\n0,2,0,1,1\n")
    assert "every message of round 0 is lost" in from_one.notices[0]


def test_a_workbook_may_have_the_graph_on_another_sheet(read, tmp_path):
    book = Workbook()
    for title, text in (("log", OWN), ("links", "from,to,weight\n0,1,3\n1,2,5")):
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "both.xlsx")
    scenario = read(None, {"sheet": "links"}, "both.xlsx", sheet="log")
    assert scenario.adjacency.toarray().tolist() == [[0, 3, 0], [3, 0, 5], [0, 5, 0]]
    assert rows(scenario) == PACKETS


@pytest.mark.parametrize("columns", [{"tick": "k"}, {"tick": 0, "from": 1, "to": 2}])
def test_a_log_whose_columns_are_named_by_a_key_can_be_the_graph(read, columns):
    scenario = read(OWN.replace("tick", "k"), {"directed": True}, columns=columns)
    assert scenario.adjacency.toarray().tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert rows(scenario) == PACKETS


def test_labels_come_back_as_they_were_written(read, tmp_path):
    names = ["-1", "=a", "b|c;d", 'e, "f"', "192.168.100.101"]
    links = list(pairwise(names))
    write_csv(
        tmp_path / "log.csv", [("tick", "from", "to", "arrives"), *((0, *x, "") for x in links)]
    )
    for graph in ({"edges": links}, {}):
        scenario = read(None, graph)
        assert list(scenario.labels) == names
        assert rows(scenario) == [(k, k + 1, 0, 0, 1, 0, 0) for k in range(4)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("100 1 0\n120 0 1\n140 1 2\n", {}),
        ("1 0 100\n0 1 120\n1 2 140\n", {}),
        ("# i j t\n1 2 140\n0 1 100\n0 1 120\n", {}),
        ("t,from,to\n100,0,1\n120,0,1\n140,2,1\n", {"layout": "contacts"}),
        ("node1,node2,start,end\n0,1,100,135\n1,0,100,101\n1,2,140,140\n", {}),
        ("i,j,time,duration_minutes\n0,1,100,0.5\n2,1,140,0.1\n", {}),
        ("u,v,onset,duration_min\n0,1,100,0.5\n0,1,125,0\n2,1,140,0.1\n", {}),
    ],
)
def test_the_same_contacts_in_many_spellings(read, text, keys):
    scenario = read(text, {}, tick_seconds=20, **keys)
    assert scenario.adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    ticks = {
        (a, b, tick) for a, b, _, start, stop, *_ in rows(scenario) for tick in range(start, stop)
    }
    assert ticks == {(0, 1, 0), (0, 1, 1), (1, 2, 2)}
    assert local(scenario).messages == {"sent": 6, "lost": 0, "late": 0, "repeated": 0, "silent": 0}


def test_a_contact_within_a_longer_one_does_not_end_it(read):
    assert local(read("start_tick,stop_tick,i,j\n0,4,0,1\n1,2,1,0\n")).messages["sent"] == 8


def test_a_k7_file_gives_rates_by_channel_and_a_graph(read, tmp_path):
    scenario = read(K7, {"directed": True}, "lab.k7", tick_seconds=60)
    assert rows(scenario) == [
        (0, 1, 11, 0, 3, 0, CERTAIN),
        (0, 1, 11, 3, LAST_TICK, 0, CERTAIN // 4),
        (1, 0, 12, 0, LAST_TICK, 0, 600_000_000),
    ]
    assert scenario.faults[0].channels == (11, 12)
    assert "flatters the network" in scenario.readings[1]
    assert scenario.faults[0].is_random and not read(OWN).faults[0].is_random
    assert not read(None, {}, "lab.k7", tick_seconds=60).notices
    assert Scenario(tmp_path / "lab.k7", 1, 1, directed=True).links == 2


def test_a_log_is_read_once_and_saved_with_its_scenario(read, tmp_path):
    scenario = read(K7, {"edges": [[0, 1]], "directed": True}, tick_seconds=60, stop=9, repeat=True)
    assert files_read(scenario)[0] == tmp_path / "log.csv"
    (tmp_path / "log.csv").unlink()
    assert scenario.replace({"run.seed": 5}).faults[0].log is scenario.faults[0].log
    assert scenario.replace({"faults.0.tick_seconds": 1}).faults[0].length == 189
    saved = scenario.save(tmp_path / "saved")
    assert load(saved).faults == scenario.faults and "format = 3" in saved.read_text()
    arrays = dict(np.load(saved.with_name("inputs.npz")))
    log = arrays["faults_0"]
    for damaged in (log[::-1], log + 2, -log, log[:, 1:], log / 2):
        np.savez(saved.with_name("inputs.npz"), **arrays | {"faults_0": damaged})
        with pytest.raises(BadInput, match="faults_0 is not a saved log"):
            load(saved)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,from,to\n0,0,1\n", TENTH, 'faults.0.layout to "packets" or "contacts"'),
        ("0 1 2\n1 2 3\n", TENTH, "faults.0.columns = { time = 0"),
        ("0 0 1 0\n1 1 2 1\n", TENTH, "faults.0.columns = { time = 0"),
        ("tick,time,from,to,ok\n0,0,0,1,1\n", {}, "{ tick = 0 } or { time = 1 }"),
        ("tick,from,to,arrives,delay\n0,0,1,1,1\n", {}, "{ arrives = 3 } or { delay = 4 }"),
        ("t,from,to,ok\n0,0,1,1\n", {}, "faults.0.tick_seconds is missing"),
        ("tick,from,to,delay_ms\n0,0,1,1\n", {}, "faults.0.tick_seconds is missing"),
        ("100 0 1\n120 1 2\n", TENTH, "faults.0.contact_seconds to 20, or to 0.1"),
        ("t,from,to,received\n0,0,1,0.5\n", TENTH, 'faults.0.columns.arrives = "received"'),
        ("time,from,to,ok\n1700000000000,0,1,1\n", TENTH, "too large for seconds"),
        ("time (days),from,to,ok\n1,0,1,1\n", TENTH, "unit that is not known"),
        ("Trial\ntime,from,to,delay\ndays,,,\n" + IN_MS, TENTH, 'not known, "days"'),
        ("Trial\ntime,from,to,delay\n10ms,,,\n" + IN_MS, TENTH, 'line 3: "10ms" is no unit'),
        ("time_s,from,to,delay\n{ms},,,\n" + IN_MS, TENTH, "but the row of units says ms"),
        ("time_s,from,to,delay\nms,,,ms\n" + IN_MS, TENTH, "but the row of units says ms"),
        ("time from to delay\ns ms\n0 0 1 12\n", TENTH, 'line 2: .*\n.*Write "-"'),
        ("time_s,from,to,arrival_ms\n1,0,1,1000\n", TENTH, "is in ms, but time_s is in s"),
        ("time,from,to,ok\n01/02/2024 10:00,0,1,1\n", TENTH, "dates such as 2024-01-31"),
        ("time,from,to,ok\n2024-01-31,0,1,1\n2024-02-31,0,1,1\n", TENTH, "line 3: .* not a date"),
        ("time,from,to,ok\n0,0,1,1\n1e9,0,1,1\n", TENTH, "spans over"),
        ("tick,from,to,delay,ok\n0,0,1,,1\n", {}, "marked as received"),
        (OWN + "4,0,1,3\n", {}, 'line 5: "3" in arrives puts it before its tick'),
        (OWN + "4.5,0,1,5\n", {}, "line 5: .* is no tick"),
        (OWN + ",0,1,5\n", {}, "line 5: .* is no time"),
        (OWN + "4,,1,5\n", {}, "line 5 lacks one of its two agents"),
        (OWN + "4,0,1,soon\n", {}, "line 5, column 4"),
        ("tick,from,to,pdr\n0,0,1,80\n", {}, "not a rate from 0 to 1"),
        ("tick,round,from,to,ok\n0,-1,0,1,1\n", {}, "in round is not a whole number"),
        ("tick,from,to,ok\n0,a,b,1\n", {}, "no row for any link of the graph"),
        ("tick,from,to,arrives\n", {}, "no data below its header"),
        (K7, {"tick_seconds": 1, "channels": [13]}, "It has 11 and 12"),
        (OWN, {"contact_seconds": 1}, "only to contacts"),
        (OWN, {"length": 1}, "length does not apply"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(read, text, keys, message):
    with pytest.raises(BadInput, match=message):
        read(text, **keys)


def test_too_many_rows_are_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.setattr(limits, "LOG_ROWS", 3)
    assert rows(read(OWN)) == PACKETS
    for more in ("4,0,1,4\n", 'an " open quote\n' * 200):
        with pytest.raises(BadInput, match="the limit is 3"):
            read(OWN + more)


@pytest.mark.skipif(not (SHARED / "logs").is_dir(), reason="the measured logs are not here")
def test_two_published_logs(read):
    file = str(SHARED / "logs" / "grenoble.k7.gz")
    radio = read(None, {"directed": True}, file, tick_seconds=360)
    assert (radio.agents, radio.links, len(radio.faults[0].channels)) == (50, 477, 16)
    assert radio.faults[0].length == 479  # 47.8 hours
    assert "108,659 rows" in radio.readings[1] and "0.874964" in radio.readings[1]
    assert 0 < local(radio).messages["lost"] < 4 * 477

    office = read(None, {}, str(SHARED / "logs" / "workplace_InVS15_tij.dat.gz"), tick_seconds=20)
    contacts = office.faults[0]
    assert (office.agents, office.links, len(contacts.rows)) == (217, 4274, 78249)
    assert (len(set(contacts.rows["start"])), contacts.length) == (18488, 49678)
    assert "from 28,840 s, which is tick 0, to 1,022,380 s" in office.readings[1]
    assert local(office).messages["sent"] == 2 * (contacts.rows["start"] < 4).sum()
