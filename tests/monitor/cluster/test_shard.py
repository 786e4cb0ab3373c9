"""One partition's assets, with a dictionary for Quix Streams' store and lists for the topics."""

import json
from collections import defaultdict
from contextlib import suppress

import pytest

from heatwatch.monitor.cluster import present, records, saved
from heatwatch.monitor.cluster.connection import Cluster
from heatwatch.monitor.cluster.crashes import CrashNote
from heatwatch.monitor.cluster.records import Handover, Measured, Order, Packed, Piece, Tick
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.cluster.shard import Shard, Tally
from heatwatch.monitor.engine import together
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import Command
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.store.store import stored_rows
from heatwatch.monitor.times import HOUR
from tests.support.cluster import Keys
from tests.support.site import START, config_of, simulated

NOW = START + 10_000 * HOUR


class Topics(Sender):
    def __init__(self, cluster):
        self.cluster, self.sent = cluster, defaultdict(list)

    def send(self, part, key, record, partition=0):
        self.sent[part].append(records.decode(records.encode(record), type(record)))


class Partition:
    def __init__(self, **entry):
        self.keys, self.topics = Keys(), None
        self.change_owner(**entry)
        self.readings = simulated(self.config, days=16, period=3600)[0][2][0]

    def change_owner(self, **entry):
        self.config = config_of(
            entry, mqtt={"url": "mqtt://127.0.0.1"}, kafka={"servers": "kafka:9092", "partitions": 1}
        )
        self.spec = self.config.assets["hx1"]
        self.topics = self.topics or Topics(Cluster(self.config.site.kafka))
        self.shard = Shard(self.config, 0, self.topics, Tally())

    def take(self, *inputs):
        for each in inputs:
            self.shard.take(self.keys, each if isinstance(each, bytes) else records.encode(each))
        self.shard.settle(self.keys)

    def measured(self, row, asset="hx1", sent=NOW):
        part = self.readings.rows([row])
        return Measured(sent, asset, "hx1", records.wiring(self.spec), Packed.of(part), int(part.times[0]), [])

    def feed(self, start, end, asset="hx1"):
        self.take(*(self.measured(row, asset) for row in range(start, end)))

    def alerts(self):
        return [(event.asset, event.alert, event.event) for event in self.topics.sent["alerts"]]

    def set_aside(self):
        return [f"{reject.reason}: {reject.detail}" for reject in self.topics.sent["rejects"]]

    def assert_equals_the_engine(self, first=0):
        update = Asset("hx1", self.spec).feed(self.readings)
        rows = [row for results in update.results for row in stored_rows(results)]
        assert [result.row for result in self.topics.sent["results"]] == rows[first:]
        assert self.topics.sent["alerts"] == update.alerts != []


@pytest.mark.parametrize("piece", [records.PIECE, 1000])
def test_a_new_owner_at_any_moment_changes_nothing(piece, monkeypatch):
    monkeypatch.setattr(records, "PIECE", piece)
    partition = Partition()
    for start in range(0, 384, 12):
        partition.feed(start, start + 12)
        partition.change_owner()
    partition.assert_equals_the_engine()
    assert max(map(len, partition.keys.values())) < piece + 1000
    checkpoint, _ = saved.Saved("hx1").load(partition.keys)
    assert len(partition.keys) == 2 * saved.EVERY + 2 + checkpoint.more  # the ring, the roster and one checkpoint


def test_an_older_checkpoint_that_is_written_late_costs_no_reading():
    partition = Partition()
    partition.feed(0, 20)
    older = partition.keys[b"hx1|checkpoint"]
    partition.feed(20, 20 + saved.EVERY)
    assert partition.keys[b"hx1|checkpoint"] != older
    partition.keys[b"hx1|checkpoint"] = older
    partition.change_owner()
    partition.feed(20 + saved.EVERY, 384)
    partition.assert_equals_the_engine()


def test_a_fleet_s_silent_member_is_missed_by_its_next_owner_but_a_backlog_is_no_silence():
    partition = Partition(topic="site/+")
    partition.feed(0, 5, "hx1-quiet")
    partition.change_owner(topic="site/+")
    for hour in range(14):  # all taken at once, as by a worker that is behind
        partition.take(partition.measured(hour, "hx1-busy", NOW + hour * HOUR), Tick(NOW + hour * HOUR, NOW))
    assert partition.alerts() == [("hx1-quiet", "no_data", "raised")]


def test_silence_does_not_count_while_no_worker_ran():
    partition = Partition()
    partition.feed(0, 5)
    partition.take(Tick(NOW + 100 * HOUR, since=NOW + 99 * HOUR))
    assert partition.alerts() == []


def test_a_shelving_outlasts_its_owner_and_ends_by_a_tick():
    partition = Partition()
    partition.feed(0, 384)
    partition.take(Order(NOW, "hx1", Command("shelve", NOW, "fouling", NOW + HOUR)))
    partition.change_owner()
    partition.take(Tick(NOW + HOUR - 1, NOW))
    assert partition.topics.sent["assets"][-1].alerts.shelved == {"fouling": NOW + HOUR}
    partition.take(Tick(NOW + HOUR, NOW))
    assert partition.alerts()[-2:] == [("hx1", "fouling", "shelved"), ("hx1", "fouling", "unshelved")]


def test_a_changed_basis_withdraws_the_alerts_and_learns_again():
    partition = Partition()
    partition.feed(0, 370)
    partition.change_owner(baseline="3 d")
    partition.feed(370, 384)
    assert ("hx1", "fouling", "cleared") in partition.alerts()
    assert b'"status":"learning"' in partition.topics.sent["results"][-1].row.fields


def handover(partition, rows):
    asset = Asset("hx1", partition.spec)
    asset.feed(partition.readings.rows(slice(rows)))
    return records.handover(NOW, "hx1", partition.spec, asset.save(), "a store")


def test_a_state_is_handed_over_in_pieces_and_only_once(monkeypatch):
    monkeypatch.setattr(records, "PIECE", 1000)
    partition = Partition()
    *pieces, whole = handover(partition, 180)
    assert (len(pieces) > 2, type(pieces[0]), type(whole)) == (True, Piece, Handover)
    partition.take(*pieces[1:], whole)
    assert partition.set_aside() == ["configuration: the state that was handed over for hx1 came incomplete"]
    partition.take(*pieces)
    partition.change_owner()
    partition.take(whole)
    partition.feed(180, 300)
    partition.take(*pieces, whole)
    partition.feed(300, 384)
    partition.assert_equals_the_engine(first=179)


def test_what_does_not_fit_is_set_aside_with_its_cause_and_stops_nothing():
    partition, other = Partition(), Partition(signals={"hot_in": {"unit": "degF"}})
    stranger = partition.measured(0, "hx9")
    cut = partition.measured(0)
    cut.packed.values = cut.packed.values[:8]
    partition.take(b"{}", stranger, other.measured(0), cut, Order(NOW, "hx9", Command("cleaned", NOW)))
    partition.take(*handover(other, 10))
    assert partition.set_aside() == [
        "unreadable: it is not a heatwatch record",
        "configuration: the worker's configuration has no asset 'hx9'",
        *["configuration: the bridge and the worker differ on the kind, signals or units of hx1"] * 2,
        "configuration: 'cleaned' is for 'hx9', which this worker does not watch",
        "configuration: the state that was handed over for hx1 was learned with another configuration",
    ]
    partition.feed(0, 384)
    partition.assert_equals_the_engine()


def test_a_damaged_state_stops_the_worker_and_is_left_as_it_is():
    partition = Partition()
    partition.feed(0, 5)
    partition.keys[b"hx1|checkpoint"] = partition.keys[b"hx1|checkpoint"][:-20]
    before = dict(partition.keys)
    partition.change_owner()
    with pytest.raises(ServiceError, match=r"the state of hx1 in changelog\S+ is damaged"):
        partition.feed(5, 6)
    assert partition.keys == before


def poisoned(partition, monkeypatch, happen):
    """A record on which the engine gets halfway, and then `happen` is called."""
    poison, conclude = partition.measured(200), Asset.conclude
    poison.packed = Packed.of(partition.readings.rows([200, 201, 202]))

    def failing(asset, steps, *others):
        conclude(asset, steps, *others)
        if asset.name == "hx1" and len(steps.time) == 3:
            happen()

    monkeypatch.setattr(Asset, "conclude", failing)
    return poison


def test_readings_that_the_engine_fails_on_are_set_aside_and_leave_no_trace(monkeypatch):
    partition = Partition()
    partition.feed(0, 200)
    partition.take(poisoned(partition, monkeypatch, lambda: bytes(2**60)))
    assert partition.set_aside() == [
        f"failure: the reading of 2025-01-09T{hour:02}:00:00Z: heatwatch failed on it (MemoryError())"
        for hour in (8, 9, 10)
    ]
    partition.feed(200, 384)
    partition.assert_equals_the_engine()


def test_a_worker_that_is_behind_judges_assets_together_and_a_failure_costs_the_others_nothing(monkeypatch):
    partition, names, sizes, judge = Partition(topic="site/+"), ("hx1-a", "hx1", "hx1-b"), set(), together.judge
    monkeypatch.setattr(together, "judge", lambda group: sizes.add(len(group)) or judge(group))
    monkeypatch.setattr("heatwatch.monitor.cluster.shard.wall_clock", lambda: NOW + HOUR)
    poison = poisoned(partition, monkeypatch, lambda: bytes(2**60))
    for row in range(384):
        inputs = [partition.measured(row, name) for name in names]
        partition.take(inputs[0], *[poison] * (row == 200), inputs[2], inputs[1])
    assert 3 in sizes
    assert len(partition.set_aside()) == 3
    for name in names:
        alone = Asset(name, partition.spec).feed(partition.readings)
        sent = [result.row for result in partition.topics.sent["results"] if result.row.asset == name]
        assert sent == [row for results in alone.results for row in stored_rows(results)]


def test_after_a_death_among_several_records_they_are_taken_one_by_one(tmp_path):
    note = CrashNote(tmp_path / "note")
    assert not note.is_wary
    note.begin(2**32)
    assert CrashNote(tmp_path / "note").is_wary


def test_readings_that_kill_a_worker_are_tried_once_more_and_then_set_aside(monkeypatch, tmp_path):
    partition, path, at_death = Partition(), tmp_path / "note", []

    def die():
        at_death.append(path.read_bytes())
        raise SystemExit

    partition.feed(0, 190)
    poison, committed = poisoned(partition, monkeypatch, die), dict(partition.keys)
    for _ in range(3):
        if at_death:  # a process that is killed tidies nothing
            path.write_bytes(at_death[-1])
        partition.keys = Keys(committed)
        partition.shard = Shard(partition.config, 0, partition.topics, Tally(), CrashNote(path))
        with suppress(SystemExit):
            partition.feed(190, 200)
            partition.take(poison)
    assert len(at_death) == 2
    assert [each.endswith("a worker has died of it twice") for each in partition.set_aside()] == [True] * 3


def test_a_change_that_is_undone_brings_back_what_was_learned_with_its_alerts():
    partition = Partition()
    partition.feed(0, 360)
    partition.take(Order(NOW, "hx1", Command("acknowledge", NOW, "fouling")))
    before = partition.topics.sent["assets"][-1].alerts.standing
    for first, typo in ((360, {"arrangement": "parallel"}), (365, {"baseline": "1 d"})):
        partition.change_owner(**typo)
        partition.feed(first, first + 5)
    partition.change_owner()
    partition.feed(370, 384)
    assert partition.topics.sent["assets"][-1].alerts.standing["fouling"] == before["fouling"]
    assert [event for _, alert, event in partition.alerts() if alert == "fouling"][-2:] == ["cleared", "raised"]
    times, last = [result.row.time for result in partition.topics.sent["results"]], partition.topics.sent["results"][-1]
    assert times == sorted(set(times))
    assert json.loads(last.row.fields)["health"] == pytest.approx(0.7, abs=0.03)


def test_entries_about_the_present_give_a_replay_s_results_and_the_others_are_refused():
    partition, now = Partition(), START + 300 * HOUR
    entries = (
        LogbookEntry("hx1", "excluded", now, now + 9 * HOUR, id=1),
        LogbookEntry("hx1", "sensor_replaced", now + 20 * HOUR, signal="cold_out", id=2),
        LogbookEntry("hx1", "cleaned", now + 30 * HOUR, id=3),
    )
    partition.feed(0, 300)
    partition.take(Order(NOW, "hx1", command := Command("logbook", NOW, entries=entries)))
    partition.change_owner()
    partition.take(Order(NOW, "hx1", undo := Command("logbook", NOW, undoes=(3,))))
    partition.feed(300, 384)
    update = Asset.new("hx1", partition.spec, entries[:2]).feed(partition.readings)
    assert [each.row for each in partition.topics.sent["results"]] == [
        r for u in update.results for r in stored_rows(u)
    ]
    assert present.refusal("hx1", command, [], now) == present.refusal("hx1", undo, entries, now) == ""
    assert "lies in the past" in present.refusal("hx1", command, [], now + HOUR)
    assert "has taken effect" in present.refusal("hx1", undo, entries, now + 31 * HOUR)
