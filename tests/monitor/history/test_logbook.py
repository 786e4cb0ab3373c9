"""The logbook as an engineer uses it, and each fault that it once had."""

import json
import sqlite3
from contextlib import closing

import polars as pl
import pytest

import heatwatch as package
from heatwatch.monitor.commands import logbook
from heatwatch.monitor.config.loading import load
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import Command, Message
from heatwatch.monitor.live.pipeline import Pipeline
from heatwatch.monitor.store import commands, database
from heatwatch.monitor.store import logbook as stored
from heatwatch.monitor.store.history import History
from heatwatch.monitor.store.store import Store
from heatwatch.monitor.web.report import stored_card
from tests.released import frozen
from tests.support.offline import Offline, between, date, day, moved
from tests.support.site import heatwatch, rows
from tests.support.site_export import site_export

HEADER = "asset,entry,start,end,signal,note\n"


@pytest.fixture
def plant(tmp_path):
    return Offline(tmp_path)


@pytest.fixture
def fouled(plant):
    plant.timed = plant.simulate(loss=0.2)
    plant.run(plant.timed)
    return plant


def book(plant, *lines, header=HEADER):
    (path := plant.folder / "book.csv").write_text(header + "\n".join(lines))
    return path


def history(plant, alert="fouling"):
    with database.visit(plant.data) as connection:
        events = sorted(History(connection).alerts(), key=lambda event: event.time)
    return [(event.time, event.event) for event in events if event.alert == alert]


def told(plant):
    with database.visit(plant.data) as connection:
        return [event for event in History(connection).sent(100) if event.alert == "fouling"]


def cleaned_on_day_24(plant, until):
    return plant.simulate(loss=0.2) + between(moved(plant.simulate(loss=0.0, seed=1), 24), 24, until)


def test_a_cleaning_of_five_days_ago_gives_what_it_would_have_given_then(plant, tmp_path):
    timed = cleaned_on_day_24(plant, 29)
    plant.run(timed)
    assert "is entry 1" in plant.command("cleaned", "hx1", "--at", date(24)).out
    (then := tmp_path / "then").mkdir()
    punctual = Offline(then)
    punctual.run(between(timed, 0, 24.01))
    punctual.command("cleaned", "hx1")
    punctual.run(between(timed, 24.01))
    assert history(plant)[-1] == (day(24), "cleared")
    late, in_time = plant.files(), punctual.files()
    assert [late[name] == in_time[name] for name in ("hx1.csv", "alerts.csv")] == [True, True]


def test_a_cleaning_of_13_hours_ago_ends_the_alert_and_the_service_date(plant):
    plant.run(cleaned_on_day_24(plant, 24 + 13 / 24))
    plant.command("cleaned", "hx1", "--at", date(24))
    last = plant.files()["hx1.csv"][-1]
    assert (plant.standing(), last["limit_time"], last["onset_time"]) == ({}, "", "")
    assert float(last["health"]) == pytest.approx(1, abs=0.02)


def test_an_undone_cleaning_leaves_all_as_before_and_a_receiver_hears_each_turn(fouled):
    with database.visit(fouled.data, write=True) as connection:
        commands.submit(connection, "hx1", Command("acknowledge", day(24), "fouling"))
    fouled.run()
    before = fouled.standing(), history(fouled), fouled.files()["hx1.csv"]
    for _ in range(2):
        fouled.command("cleaned", "hx1", "--at", date(23.5))
        assert (fouled.standing(), told(fouled)[-1].event) == ({}, "cleared")
        fouled.command("cleaned", "hx1", "--undo")
        assert (fouled.standing(), history(fouled), fouled.files()["hx1.csv"]) == before
    events = told(fouled)
    assert [event.event for event in events] == ["raised", "cleared"] * 2 + ["raised"]
    assert [event.time for event in events] == sorted({event.time for event in events})
    assert fouled.command("logbook").out.count("Undone") == 2


def test_an_alert_that_returns_after_a_cleaning_is_not_acknowledged(fouled):
    with database.visit(fouled.data, write=True) as connection:
        commands.submit(connection, "hx1", Command("acknowledge", day(24), "fouling"))
    fouled.run()
    fouled.command("cleaned", "hx1", "--at", date(20))
    standing = fouled.standing()["fouling"]
    assert (standing.since > day(20), standing.acknowledged) == (True, False)


def test_a_false_alarm_after_the_last_reading_leaves_no_verdict_until_the_next(fouled):
    with database.visit(fouled.data, write=True) as connection:
        logbook.add(connection, load(fouled.path).assets, [LogbookEntry("hx1", "false_alarm", 0)])
    fouled.run()
    with database.visit(fouled.data) as connection:
        card = stored_card(History(connection), "hx1", load(fouled.path).assets["hx1"], day(26))
    assert (card.verdict, card.health, card.due) == ("Waiting for data", None, None)


def test_a_report_counts_no_old_estimate_as_in_good_order(plant):
    plant.run(plant.simulate(days=10, loss=0))
    with database.visit(plant.data) as connection:
        spec = load(plant.path).assets["hx1"]
        fresh, old = (stored_card(History(connection), "hx1", spec, day(end)) for end in (11, 20))
    assert (fresh.level, old.level, old.today) == ("good", "quiet", day(20))


def test_a_later_healthy_stretch_rewrites_the_history_warns_and_can_be_undone(fouled):
    before, spec = fouled.files(), load(fouled.path).assets["hx1"]
    with database.visit(fouled.data) as connection:
        (caution,) = logbook.cautions(connection, spec, LogbookEntry("hx1", "healthy", day(17), day(23)))
        assert not logbook.cautions(connection, spec, LogbookEntry("hx1", "healthy", day(1), day(8)))
    assert "fouling stood in this period" in caution
    fouled.command("logbook", "add", path := book(fouled, f"hx1,healthy,{date(17)},{date(23)},,"))
    heatwatch("replay", fouled.path, fouled.log(fouled.timed), "--logbook", path, "--out", fouled.folder / "out")
    assert fouled.files()["alerts.csv"] == rows(fouled.folder / "out" / "alerts.csv") != before["alerts.csv"]
    fouled.command("logbook", "undo", "1")
    assert fouled.files()["hx1.csv"] == before["hx1.csv"]
    assert [event for _, event in history(fouled)] == ["raised"]


def test_a_cleaning_ahead_is_listed_and_can_be_undone_and_one_long_before_the_readings_is_refused(fouled):
    fouled.command("cleaned", "hx1", "--at", date(24 + 4 / 24), "--by", "Kim", "--note", "Planned")
    assert "fouling" in fouled.standing()
    assert fouled.command("logbook").out.startswith(f"1 hx1 cleaned {date(24 + 4 / 24)}, entered 20")
    fouled.command("logbook", "undo", "1", "--by", "Ada")
    assert fouled.command("logbook").out.endswith("Kim: Planned (Undone. By Ada.)\n")
    assert "undone already" in fouled.command("logbook", "undo", "1", status=2).err
    assert "before the first reading" in fouled.command("cleaned", "hx1", "--at", "1999-01-01", status=2).err


def test_two_people_acknowledge_and_both_notes_are_kept(fouled):
    with database.visit(fouled.data, write=True) as connection:
        for number, name in enumerate(("Kim", "Ada")):
            commands.submit(
                connection, "hx1", Command("acknowledge", day(24) + number, "fouling", note="Seen", by=name)
            )
    fouled.run()
    assert fouled.ask("SELECT person, note FROM alerts WHERE event = 'acknowledged'") == [
        ("Kim", "Seen"),
        ("Ada", "Seen"),
    ]


def test_a_note_changes_no_result(fouled):
    fouled.command("cleaned", "hx1", "--at", date(12), "--note", "The baseline is learned again.")
    fouled.command("relearn", "hx1")
    assert fouled.health(23, 24) == pytest.approx(0.805, abs=0.02)
    assert "fouling" in fouled.standing()


def test_an_undo_after_the_retention_keeps_a_corrected_baseline(plant):
    """It was dirty while it learned. Its recovery on day 24 shows what clean is, and then it fouls again."""
    again = moved(plant.simulate(days=40, loss=0.14, fault_start=12), 24)
    plant.configure({"retention": "10 d"}).run(between(plant.simulate(loss=0.15, fault_start=0), 16) + again)
    with plant.running() as pipeline:
        pipeline.catch_up(day(64))
        pipeline.expire()
    assert plant.ask("SELECT min(time) FROM results")[0][0] > day(53)
    before = plant.health(63, 64)
    plant.command("cleaned", "hx1", "--at", date(60))
    plant.command("cleaned", "hx1", "--undo")
    assert plant.health(63, 64) == before == pytest.approx(0.86, abs=0.02)
    assert "fouling" in plant.standing()


def test_an_exclusion_keeps_its_steps_from_the_model_or_only_one_signal(fouled):
    lines = f"hx1,excluded,{date(10.01)},{date(12)},,", f"hx1,excluded,{date(2)},{date(3)},cold_flow,"
    fouled.command("logbook", "add", book(fouled, *lines))
    results = fouled.files()["hx1.csv"]
    excluded = [row for row in results if row["status"] == "excluded"]
    assert (excluded[0]["time"], len(excluded)) == (date(10), 48)
    assert {value for row in excluded for value in list(row.values())[2:]} == {""}
    assert results[2 * 24]["status"] == "learning"
    assert "already" in fouled.command("logbook", "add", book(fouled, *lines)).out


@pytest.mark.parametrize("signal", ["hot_flow", "hot_in"])
def test_an_excluded_signal_is_no_sensor_fault_until_it_stays_away_afterwards(plant, signal):
    timed = plant.simulate(loss=0.0)
    plant.run(between(timed, 0, 20))
    plant.command("logbook", "add", book(plant, f"hx1,excluded,{date(15)},{date(21)},{signal},calibration"))
    without = [
        (time, topic, json.dumps({k: v for k, v in json.loads(body).items() if k != signal}).encode())
        for time, topic, body in between(timed, 20)
    ]
    plant.run(without)
    ((when, event),) = history(plant, "sensor_fault")
    assert (event, day(21) < when < day(22)) == ("raised", True)


def test_the_same_cleaning_by_two_people_is_one_entry(fouled):
    fouled.command("cleaned", "hx1", "--at", date(20), "--by", "Kim")
    assert "is entry 1 already" in fouled.command("cleaned", "hx1", "--at", date(20), "--by", "Lee").out
    (line,) = fouled.command("logbook").out.splitlines()
    assert "Kim" in line


def test_a_file_that_is_given_again_brings_back_nothing_that_was_undone(fouled):
    path = book(fouled, f"hx1,cleaned,{date(20)},,,wrong")
    fouled.command("logbook", "add", path)
    fouled.command("logbook", "undo", "1")
    assert "was undone as entry 1" in fouled.command("logbook", "add", path).err
    assert "was undone as entry 1" in heatwatch("import", fouled.path, fouled.log(fouled.timed), "--logbook", path).err
    assert len(fouled.command("logbook").out.splitlines()) == 1
    fouled.command("logbook", "add", book(fouled, f"hx1,cleaned,{date(20)},,,right after all"))
    assert len(fouled.command("logbook").out.splitlines()) == 2


@pytest.mark.parametrize(("backlog_until", "dated"), [(29, 26), (25, 25)])
def test_a_cleaning_of_now_waits_for_the_broker_s_backlog(plant, backlog_until, dated):
    timed = plant.simulate(days=29, loss=0.2)
    plant.run(between(timed, 0, 20))
    with database.visit(plant.data, write=True) as connection:
        commands.submit(connection, "hx1", Command("cleaned", day(26)))
    with closing(Store(plant.data)) as store, closing(Pipeline(load(plant.path), store, day(30), 0.0)) as pipeline:
        pipeline.has_backlog = True
        for second in range(20, backlog_until):
            pipeline.tick(day(30), second - 20.0)
            messages = [Message(topic, body, time) for time, topic, body in between(timed, second, second + 1)]
            pipeline.take(messages, day(30), second - 20.0)
            pipeline.commit()
        pipeline.tick(day(30), 60.0)
        pipeline.work_until(lambda: True, lambda: day(30))
    with database.visit(plant.data) as connection:
        (entry,) = stored.entries(connection)
    assert entry.start == pytest.approx(day(dated), abs=day(0.05) - day(0))


def test_what_the_retention_has_taken_is_said_beside_the_money_and_the_plan(plant):
    plant.configure({"retention": "5 d"}, energy_price=0.05, cleaning_cost=100)
    plant.run(plant.simulate(loss=0.3))
    said = ("are past the retention", "and more before", "earlier cleanings and what")

    def report():
        heatwatch("export", plant.path, "--out", plant.folder / "out")
        return [words in (plant.folder / "out" / "report.html").read_text(encoding="utf-8") for words in said]

    assert not any(report())
    with plant.running() as pipeline:
        pipeline.expire()
    assert all(report())


def test_a_healthy_period_warns_of_the_new_sensor_that_it_overrules(fouled):
    fouled.command("logbook", "add", book(fouled, f"hx1,sensor_replaced,{date(8)},,cold_out,"))
    spec = load(fouled.path).assets["hx1"]
    with database.visit(fouled.data) as connection:
        assert not logbook.cautions(connection, spec, LogbookEntry("hx1", "healthy", day(1), day(7)))
        (caution,) = logbook.cautions(connection, spec, LogbookEntry("hx1", "healthy", day(1), day(9)))
    assert "overrules the sensor's replacement" in caution


def test_a_false_alarm_says_what_it_will_hide_and_then_does(fouled):
    entry = LogbookEntry("hx1", "false_alarm", day(22))
    with database.visit(fouled.data, write=True) as connection:
        (caution,) = logbook.cautions(connection, load(fouled.path).assets["hx1"], entry)
        logbook.add(connection, load(fouled.path).assets, [entry])
    was = fouled.health(21.5, 22)
    fouled.run()
    assert f"Health was {100 * was:.0f} %" in caution
    assert fouled.standing() == {}
    assert fouled.health(22, 22.5) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hx2,cleaned,2025-01-10,,,", "no asset 'hx2'. Did you mean 'hx1'?"),
        ("hx1,cleand,2025-01-10,,,", "Did you mean 'cleaned'?"),
        ("hx1,cleaned,,,,", "no start"),
        ("hx1,cleaned,2025-01-10,,,Acid, then water", "more cells than"),
        ("hx1,cleaned,soon,,,", "the start 'soon'"),
        ("hx1,cleaned,03/01/2025,,,", "day or month first"),
        ("hx1,excluded,2025-01-10,,,", "needs a start and an end"),
        ("hx1,excluded,2025-01-10,2025-01-09,,", "must be later"),
        ("hx1,sensor_replaced,2025-01-10,,,", "needs a signal"),
        ("hx1,sensor_replaced,2025-01-10,,cold_ot,", "Did you mean 'cold_out'?"),
    ],
)
def test_a_bad_line_is_named_and_nothing_is_added(plant, line, cause):
    plant.run()
    error = plant.command("logbook", "add", book(plant, "hx1,cleaned,2025-01-09,,,", line), status=2).err
    assert "book.csv:3: " in error
    assert cause in error
    assert plant.command("logbook").out == "The logbook is empty.\n"


def test_the_logbook_goes_through_an_import_an_export_and_a_notebook_unchanged(plant):
    timed, note = plant.simulate(loss=0.2), '=SUM(1;2), "größer"'
    lines = (
        f'hx1;Cleaned;20.01.2025 06:00;;;"{note.replace(chr(34), 2 * chr(34))}"',
        "hx1;excluded;03.01.2025;04.01.2025;;",
    )
    plant.take_in(timed, "--logbook", book(plant, *lines, header=HEADER.replace(",", ";")))
    exported = plant.files()
    assert [row["note"] for row in exported["logbook.csv"]] == ["", f"'{note}"]
    path = plant.folder / "exported" / "logbook.csv"
    assert "already" in plant.command("logbook", "add", path).out
    pl.read_csv(path, try_parse_dates=True).with_columns(pl.col("start", "end").dt.replace_time_zone(None)).write_excel(
        workbook := plant.folder / "book.xlsx"
    )
    entries = [
        {"entry": "cleaned", "start": date(19.25), "note": note},
        {"entry": "excluded", "start": date(2), "end": date(3)},
    ]
    for given in (path, workbook, pl.read_csv(path, try_parse_dates=True), entries):
        replayed = package.replay(plant.path, plant.log(timed), logbook=given)
        assert replayed.alerts["message"].to_list() == [row["message"] for row in exported["alerts.csv"]]


@pytest.mark.slow
def test_on_a_site_s_export_only_the_true_foulings_alert_and_the_earlier_months_keep_their_results():
    names = ("E101", "E105", "E110", "E112", "E115")
    log = site_export(days=260)[0]
    flow, signals = {"unit": "t/h"}, ("hot_in", "hot_out", "cold_in", "cold_out")
    assets = {
        name: {
            "kind": "heat_exchanger",
            "signals": {each: f"{name}.{each.upper()}_TEMP.PV" for each in signals}
            | {f"{side}_flow": flow | {"field": f"{name}.{side.upper()}_FLOW.PV"} for side in ("hot", "cold")},
        }
        for name in names
    }
    entries = [
        {"asset": "E115", "entry": "excluded", "start": date(120), "end": date(134)},
        {"asset": "E112", "entry": "sensor_replaced", "start": date(200), "signal": "cold_out"},
    ]
    without, told_of = (package.replay({"assets": assets}, log, logbook=each) for each in (None, entries))

    def alerted(replayed):
        return set(replayed.alerts.filter(event="raised")["asset"])

    assert alerted(without) == {"E101", "E105", "E112", "E115"}
    assert alerted(told_of) == {"E101", "E105"}
    for name, first_day in (("E115", 120), ("E112", 200)):
        assert told_of.results[name].head(first_day * 24).equals(without.results[name].head(first_day * 24))
        assert told_of.results[name]["health"].tail(240).median() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("version", [1, 2])
def test_a_release_s_store_opens_with_its_whole_trail_and_what_people_did_is_in_the_logbook(plant, version):
    plant.data.mkdir()
    frozen.unpack("heat_exchanger", plant.data, version)
    query = "SELECT key, time, asset, alert, event, severity, message FROM alerts ORDER BY id"
    with closing(sqlite3.connect(plant.data / "heatwatch.db")) as connection:
        trail = connection.execute(query).fetchall()
    with database.visit(plant.data) as connection:
        seen_by_a_visit = stored.entries(connection)
    plant.path.write_text(json.dumps({"assets": {"other": {"kind": "heat_exchanger"}}}))
    plant.run()
    assert plant.ask(query) == trail != []
    with database.visit(plant.data) as connection:
        entries = stored.entries(connection)
    assert entries == seen_by_a_visit
    cleanings = {(asset, time): event for _, time, asset, alert, event, *_ in trail if alert == "cleaning"}
    assert {
        (e.asset, e.start): "undone" if e.undone else "recorded" for e in entries if e.entry == "cleaned"
    } == cleanings
    if version == 2:
        assert {(e.asset.rpartition("-")[2], e.entry, e.relearn) for e in entries if not e.undone} == {
            ("tended", "healthy", False),
            ("tended", "cleaned", False),
            ("overhauled", "cleaned", True),
        }
        notes = plant.ask("SELECT message, note FROM alerts WHERE note > ''")
        assert len(notes) > 3
        assert all(message.endswith(f". {note}") for message, note in notes)


def test_a_fleet_s_member_goes_by_its_own_name_and_one_that_the_log_lacks_is_only_a_warning(plant):
    log = plant.log(plant.configure(name="hx", topic="site/+").simulate(days=2))
    path = book(plant, f"2,sensor_replaced,{date(1)},{date(1.5)},COLD_OUT,", f"hx-9,cleaned,{date(1)},,,")
    said = heatwatch("replay", plant.path, log, "--logbook", path, "--out", plant.folder / "out").err
    assert "entries for hx-9, but the logs have no readings" in said
    (event,) = rows(plant.folder / "out" / "alerts.csv")
    assert (event["asset"], event["time"], event["message"][:25]) == ("hx-2", date(1.5), "Sensor cold_out replaced.")
