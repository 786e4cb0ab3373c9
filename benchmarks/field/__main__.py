"""Replays real logs, and prints a Markdown table of the results beside those of a regression with a CUSUM."""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.field import DATA, SETS, case_named, names, run, written
from benchmarks.field.case import DAY, HOUR
from benchmarks.field.outcome import Alert, Outcome
from heatwatch.monitor.cli.preparing import prepare_models
from heatwatch.monitor.errors import InputError

HEADINGS = (
    *("Case", "False alerts", "Found", "Named", "Delay", "Judged", "Other alerts"),
    *("Rival: false alerts", "Rival: found", "Rival: delay"),
)


def row(*cells: str) -> str:
    return "| " + " | ".join([*cells, *[""] * (len(HEADINGS) - len(cells))]) + " |"


def counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common())


def listed(alerts: list[Alert]) -> str:
    return counted(Counter(alert.name for alert in alerts))


def share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" if flags else ""


def median_delay(delays: list[float]) -> str:
    """Of the faults that were found."""
    found = [delay for delay in delays if delay < math.inf]
    if not found:
        return ""
    median = np.median(found)
    return f"{median / DAY:.1f} d" if median >= DAY else f"{median / HOUR:.1f} h"


def scores(name: str, outcomes: list[Outcome]) -> str:
    """The row of one case, or of several together."""
    delays = [delay for each in outcomes for delay in each.delays]
    rival_delays = [delay for each in outcomes for delay in each.rival_delays]
    judged = np.concatenate([each.is_judged[each.running] for each in outcomes])
    return row(
        name,
        listed([alert for each in outcomes for alert in each.false_alerts]) or "0",
        share([delay < math.inf for delay in delays]),
        share([named for each in outcomes for named in each.named]),
        median_delay(delays),
        f"{100 * judged.mean():.0f} %" if len(judged) else "",
        listed([alert for each in outcomes for alert in each.notices if alert.name != "no_data"]),
        str(sum(len(each.rival_false_alerts) for each in outcomes)),
        share([delay < math.inf for delay in rival_delays]),
        median_delay(rival_delays),
    )


def moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}"


def details(outcome: Outcome, with_losses: bool) -> Iterator[str]:
    yield f"\n### {outcome.name}\n"
    yield f"- Steps of {outcome.step:.0f} s: {counted(outcome.statuses())}"
    yield f"- Running, from {moment(outcome.baseline_end)}: {counted(outcome.statuses(outcome.running))}"
    yield from (f"- Note: {note}" for note in outcome.asset.notes())
    false = outcome.false_alerts
    lines = [(fault.start, "THE FAULT BEGINS") for fault in outcome.case.faults]
    lines += [(alert.time, "the rival alerts") for alert in outcome.rival_alerts]
    lines += [
        (alert.time, f"{'FALSE ' * (alert in false)}{alert.name} {alert.event} ({alert.severity}): {alert.message}")
        for alert in outcome.events
    ]
    yield from (f"- {moment(time)} {text}" for time, text in sorted(lines))
    for loss in outcome.written if with_losses else ():
        found = f"found after {loss.delay / DAY:.1f} d" if loss.is_found else f"MISSED, {loss.healthy:.0%} healthy"
        drivers = "moved" if loss.moved else "as they were"
        yield " ".join(
            [f"- A loss on {moment(loss.onset)}, drivers {drivers}, limit {loss.limit:.1%}: {found}", *loss.others]
        )


def losses_in(label: str, outcomes: list[Outcome]) -> Iterator[str]:
    sudden = [loss for each in outcomes for loss in each.written]
    return written.figures(label, sudden, [loss for each in outcomes for loss in each.growing])


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.field", description=__doc__)
    parser.add_argument("cases", nargs="*", default=["*"], help=f"{', '.join(SETS)}; or condat/jan; or 'homes/a*'")
    parser.add_argument("-v", "--verbose", action="store_true", help="also print every alert, and count the statuses")
    parser.add_argument("-s", "--summary", action="store_true", help="one row for each data set")
    parser.add_argument("-w", "--written", action="store_true", help="only the healthy logs, with losses written in")
    parser.add_argument("-l", "--list", action="store_true", help="only list the cases")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the public measurements")
    args = parser.parse_args()
    if unknown := [pattern for pattern in args.cases if not names(pattern)]:
        parser.error(f"no case matches {', '.join(unknown)}; see --list")
    if not (args.list or args.data.is_dir() or set(names(*args.cases)) <= set(names("condat", "solar"))):
        parser.error(f"all but condat and solar need the public measurements, and {args.data} is no folder; see --data")
    return args


def main() -> None:
    args = arguments()
    chosen = names(*args.cases)
    if args.written:
        chosen = [name for name in chosen if case_named(name, args.data).worsen]
    if args.list:
        print(*chosen, sep="\n")
        return
    prepare_models()
    print(row(*HEADINGS), "|---" * len(HEADINGS) + "|", sep="\n")
    below, every = [], []
    for data_set, module in SETS.items():
        outcomes, refused = [], 0
        for name in (name for name in chosen if name.startswith(f"{data_set}/")):
            try:
                outcomes.append(run(name, args.data))
                line = scores(name, outcomes[-1:])
            except InputError as error:
                refused += 1
                line = row(name, "refused")
                below += [f"{error}".splitlines()[0]] * args.verbose
            if not args.summary:
                print(line, flush=True)
        label = f"{data_set} ({len(outcomes)} run{f', {refused} refused' * bool(refused)})"
        if args.summary and (outcomes or refused):
            print(scores(label, outcomes) if outcomes else row(label, "refused"), flush=True)
        below += module.figures(outcomes) if outcomes else []
        if args.written:
            below += losses_in(data_set, outcomes)
        every += outcomes
    if args.written:
        below += losses_in("In all", every)
    print("", *(f"- {line}" for line in below), sep="\n")
    for outcome in every if args.verbose else ():
        print(*details(outcome, args.written), sep="\n")


if __name__ == "__main__":
    main()
