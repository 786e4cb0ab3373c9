"""The question of which equipment to clean when."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import ConfigPath, load_config, seconds, span
from heatwatch.monitor.cli.history import refuse_a_cluster
from heatwatch.monitor.cli.logs import Logbook, Period, Start, progress_bar, read_logs, warn, warn_of_ignored
from heatwatch.monitor.cli.preparing import prepare_models
from heatwatch.monitor.errors import InputError, about
from heatwatch.monitor.times import date_of

if TYPE_CHECKING:
    from heatwatch.monitor.commands.plan import CleaningPlan
    from heatwatch.monitor.config.keys.plan import PlanKeys
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.web.plan_words import PlanWords

_PLAN, _SAVINGS = "plan.csv", "savings.csv"


def plan(
    config: ConfigPath,
    logs: Annotated[list[Path] | None, typer.Argument(metavar="[LOG...]", help="[default: the store]")] = None,
    horizon: Annotated[str | None, typer.Option(help="How far to plan. [default: plan.horizon, or 365 d]")] = None,
    out: Annotated[Path, typer.Option(help="The folder for plan.csv and savings.csv.")] = Path("out"),
    logbook: Logbook = None,
    first: Annotated[str | None, typer.Option("--from", help="Add up past savings from this date.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="Up to, and not including, this one.")] = None,
    start: Start = None,
    period: Period = None,
) -> None:
    """Which equipment to clean when, and what past cleanings have saved."""
    loaded = load_config(config)
    keys = _keys(loaded, horizon)
    first_day, end_day = (date_of(each, loaded.site.zone) if each else None for each in span(first, end, loaded))
    last_day = end_day and end_day - timedelta(days=1)
    if out.is_file():
        raise InputError(f"{out} is a file; --out takes a folder")
    from heatwatch.monitor.outputs.aside import check_replaceable

    check_replaceable(out / name for name in (_PLAN, _SAVINGS))
    prepare_models(spec.kind for spec in loaded.assets.values())
    if logs:
        made, warnings = _of_logs(loaded, keys, logs, logbook, start, period)
    else:
        warn_of_ignored({"--start": start, "--period": period}, "without a log")
        made, warnings = _of_store(loaded, keys, logbook), []
    from heatwatch.monitor.outputs.files import ResultFiles
    from heatwatch.monitor.web.formats import Formats
    from heatwatch.monitor.web.plan_words import NOTHING_TO_PLAN, PAST_COLUMNS, PLAN_COLUMNS, PlanWords

    words = PlanWords(made, Formats.of(loaded.site), first_day, last_day)
    if made.first_day is None:
        warn(warnings)
        raise InputError(" ".join(["there is nothing to plan.", *words.notes]) if words.notes else NOTHING_TO_PLAN)
    files = ResultFiles(out)  # not as a whole run, which would take away a replay's files
    files.write_table(_PLAN, PLAN_COLUMNS, words.plan_rows())
    files.write_table(_SAVINGS, PAST_COLUMNS, words.past_rows())
    _print(words)
    print(f"\nWrote {out / _PLAN} and {out / _SAVINGS}")
    warn([*words.notes, *warnings])


def _keys(config: "Config", horizon: str | None) -> "PlanKeys":
    from heatwatch.monitor.config.keys.plan import checked_horizon

    if horizon is None:
        return config.site.plan
    with about("--horizon"):
        return config.site.plan.model_copy(update={"horizon": checked_horizon(seconds(horizon, "--horizon", "365 d"))})


def _of_logs(
    config: "Config", keys: "PlanKeys", logs: list[Path], logbook: Path | None, start: str | None, period: str | None
) -> tuple["CleaningPlan", list[str]]:
    from heatwatch.monitor.replay.judging import on_every_core

    with on_every_core(config.assets, logs) as judges, read_logs(config, logs, start, period) as read:
        from heatwatch.monitor.commands import daily
        from heatwatch.monitor.commands.plan import make_plan
        from heatwatch.monitor.replay.run import MISTAKES, WARNINGS, Replay, logbook_of

        job = Replay(read, logbook=logbook_of(logbook, read, config.site.zone) if logbook else [])
        with progress_bar("Replaying") as progress:
            job.run(progress, judges)
        sections = job.sections()
        warnings = [*sections.get(WARNINGS, []), *sections.get(MISTAKES, [])]
        return make_plan(daily.replayed(job), keys, config.site.zone), warnings


def _of_store(config: "Config", keys: "PlanKeys", logbook: Path | None) -> "CleaningPlan":
    if logbook:
        raise InputError("--logbook goes with a log. The store has its own: add to it with 'heatwatch logbook add'")
    refuse_a_cluster(config, "plan")
    from heatwatch.monitor.commands import daily
    from heatwatch.monitor.commands.logbook import known_specs
    from heatwatch.monitor.commands.plan import make_plan
    from heatwatch.monitor.store import database

    with database.visit(config.site.data_dir) as connection:
        return make_plan(daily.stored(connection, known_specs(config)), keys, config.site.zone)


def _print(words: "PlanWords") -> None:
    from heatwatch.monitor.web.formats import percent
    from heatwatch.monitor.web.plan_words import UNRECORDED

    made, money = words.plan, words.money
    total = f"saves {money(made.net_saving.value)} net (90 % range: {words.interval(made.net_saving)})"
    print(f"The plan for {words.horizon} {total if made.cleanings else 'has no cleaning'}.")
    rows = []
    for each in made.cleanings:
        day, saving = words.day(each.date) + (" (fixed)" if each.is_fixed else ""), each.net_saving
        delay = money(each.delay_cost) if each.delay_cost > 0 else "nothing"
        rows.append((each.asset, day, percent(each.health, 0), money(saving.value), words.interval(saving), delay))
    _print_table(("Asset", "Clean on", "Health then", "Net saving", "90 % range", "A month later costs"), rows)
    if made.left_alone:
        print("", *(f"  {each.asset}: {words.why_not(each)}" for each in made.left_alone), sep="\n")
    if words.past or words.first or words.last:
        print(f"\nPast cleanings have saved {money(words.saved)} net {words.period}.")
    past = []
    for done, amount in words.past:
        healths = f"{percent(done.before, 0)} to {percent(done.after, 0)}"
        past.append((done.asset, words.day(done.date), healths, money(amount), "" if done.is_recorded else UNRECORDED))
    _print_table(("Asset", "Cleaned on", "Health", "Net saving", ""), past)


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    print()
    for name, *cells in (header, *rows):
        print(f"  {name:{widths[0]}}  {'  '.join(map(str.rjust, cells, widths[1:]))}".rstrip())
