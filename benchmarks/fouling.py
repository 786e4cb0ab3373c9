"""Fouling detection on random simulated exchangers, with default settings: python -m benchmarks.fouling"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.exchangers import DAY, SIX, START, fouling, random_case, readings
from heatwatch.models.equipment.heat_exchanger.spec import OUTPUTS, SIDES
from heatwatch.monitor.cli.preparing import prepare_models
from heatwatch.monitor.engine.asset import Asset

COLUMN = {output.name: place for place, output in enumerate(OUTPUTS)}
PLACES, LAWS = ("hot", "cold", "both", "deposit"), ("linear", "asymptotic", "accelerating")
SUBSETS = {
    "one flow": SIX[:5],
    "heat meter": (*SIX[:4], "duty"),
    "no flow": SIX[:4],
    "with pressure drops": (*SIX, "hot_dp", "cold_dp"),
}


class Watch:
    """One run through the engine."""

    def __init__(self, spec, data, learned=(0, None)):
        asset = Asset("hx", spec, learned[1])
        update = asset.feed(data.rows(slice(learned[0], None)), final=True)
        self.step = asset.state.aligner.step / 1e6
        self.time = np.concatenate([each.times for each in update.results]) / 1e6 - START
        self.values = np.concatenate([each.values for each in update.results])
        self.events = update.alerts
        self.raised = [event for event in update.alerts if event.event == "raised"]

    def __getitem__(self, name):
        return self.values[:, COLUMN[name]]

    def first(self, alert):
        return min((e.time / 1e6 - START for e in self.raised if e.alert == alert), default=np.inf)


def learn(case, data):
    """The rows of the baseline, and the state after them, for runs that share it."""
    asset, rows = Asset("hx", case.spec()), np.searchsorted(data.times, (START + case.baseline) * 1e6) + 1
    asset.feed(data.rows(slice(rows)))
    return rows, asset.save()


def loss_at(run, time):
    return 1 - np.interp(time, run.time, run.usual_health) if time < np.inf else 1.0


def lmtd_alarm(case, run, step):
    """When the mean over six steps of UA, from the log-mean difference, is first 5 % below the baseline's."""
    per = round(step / case.scenario.period)
    hot_in, hot_out, cold_in, cold_out, hot_flow, _ = (
        run.signals[name][: len(run.time) // per * per].reshape(-1, per) for name in SIX
    )
    running = hot_flow.min(axis=1) > 0.2 * hot_flow.max()
    ends = (
        (hot_in - cold_in, hot_out - cold_out) if "parallel" in case.entry else (hot_in - cold_out, hot_out - cold_in)
    )
    a, b = (end.mean(axis=1) for end in ends)
    with np.errstate(invalid="ignore", divide="ignore"):
        ua = (hot_flow * (hot_in - hot_out)).mean(axis=1) * np.log(a / b) / (a - b)
    running &= np.isfinite(ua)
    time, ua = (np.arange(len(ua))[running] + 1) * step, ua[running]
    smooth = np.convolve(ua, np.ones(6) / 6, "valid")
    low = (smooth < 0.95 * ua[time <= case.baseline].mean()) & (time[5:] > case.baseline)
    return time[5:][low][0] if low.any() else np.inf


def judge(seed):
    """Every measure for one exchanger, as name: [values]."""
    case, rng, out = random_case(seed), np.random.default_rng([seed, 2]), defaultdict(list)
    spec, published, b = case.spec(), case.spec("detector: published"), case.baseline
    place, law, length = PLACES[rng.integers(4)], LAWS[rng.integers(3)], rng.uniform(5, 9) * b
    onset = rng.uniform(1.1, 1.6) * b
    clean, fouled = case.run(5), case.run((onset + 1.3 * length) / b, fouling=fouling(case, place, law, onset, length))
    learned = learn(case, readings(clean))
    early = slice(np.searchsorted(1 - fouled.usual_health, 0.2))

    def detection(name, quiet, loud):
        out[f"{name}: false"].append(quiet < np.inf)
        out[f"{name}: in time"].append(onset < loud and loss_at(fouled, loud) <= 0.05)
        out[f"{name}: loss"].append(loss_at(fouled, loud))

    quiet, loud = (
        Watch(spec, readings(clean), learned),
        Watch(spec, readings(fouled).rows(slice(np.searchsorted(1 - fouled.usual_health, 0.3))), learned),
    )
    detection("heatwatch", quiet.first("fouling"), loud.first("fouling"))
    detection(
        "published CUSUM",
        *(
            Watch(published, readings(run).rows(early if run is fouled else slice(None)), learned).first("fouling")
            for run in (clean, fouled)
        ),
    )
    detection("LMTD threshold", *(lmtd_alarm(case, run, quiet.step) for run in (clean, fouled)))
    out["any other alert"] += [any(e.alert not in ("fouling", "service_due") for e in w.raised) for w in (quiet, loud)]

    for watch, run in ((quiet, clean), (loud, fouled)):
        truth = np.interp(watch.time + (watch.step - case.scenario.period) / 2, run.time, run.health)
        error = (watch["health"] - truth)[np.isfinite(watch["health"])]
        out["squared error"].append(np.mean(error**2))
        out["covered"].append(np.mean(np.abs(error) < 1.96 * watch["health_sd"][np.isfinite(watch["health"])]))

    def side(name, watch):
        named = {SIDES[int(code)] for code in watch["side"][np.isfinite(watch["side"])]} - {"unknown"}
        out[f"{name} named"] += [bool(named)] * (place != "deposit")
        out[f"{name} right"] += [named == {place}] * bool(named)

    side("side", loud)
    true_date = START + np.interp(0.25, 1 - fouled.usual_health, fouled.time, right=np.inf)
    for loss in (0.1, 0.15, 0.2):
        row = np.argmax(
            (loud.time >= np.interp(loss, 1 - fouled.usual_health, fouled.time)) & np.isfinite(loud["health"])
        )
        lower, middle, upper = (loud[name][row] for name in ("limit_time_lower", "limit_time", "limit_time_upper"))
        out["date held"].append(lower <= true_date and not upper < true_date)
        out["date error"].append(
            np.nan_to_num(abs(middle - true_date) / (true_date - START - loud.time[row]), nan=np.inf)
        )

    def moved(time):
        return 1 + (shift - 1) * np.clip((time - 2 * b) / (0.2 * b), 0, 1)

    def odd_day(time):
        film = np.where(np.abs(time - 2.2 * b) < DAY / 2, 0.75, 1.0)
        return film, film, np.zeros_like(time)

    shift = rng.choice([0.5, 0.7, 1.4])
    out["moved: false"].append(
        Watch(spec, readings(case.run(3.5, flow_shift=moved)), learned).first("fouling") < np.inf
    )
    if b >= 7 * DAY:
        out["odd day: false"].append(
            Watch(spec, readings(case.run(3, fouling=odd_day)), learned).first("fouling") < np.inf
        )

    for name in SIX:
        ramp, sign = rng.uniform(0.5, 3) * b, rng.choice([-1, 1])
        drift = sign * np.clip((clean.time - 1.3 * b) / ramp, 0, 1)
        value = clean.signals[name] * (1 + 0.15 * drift) if "flow" in name else clean.signals[name] + 3 * drift
        rest = slice(np.searchsorted(clean.time, 1.8 * b + ramp))
        watch = Watch(spec, readings(clean, **{name: value}).rows(rest), learned)
        messages = [event.message for event in watch.raised if event.alert == "sensor_fault"]
        out[f"drift of {name}"].append(bool(messages) and watch.first("fouling") == np.inf)
        out["drift taken for fouling"].append(watch.first("fouling") < np.inf)
        out["drifting sensor among the suspects"] += [name in message for message in messages[:1]]

    for name, signals in SUBSETS.items():
        learned = learn(case, readings(clean, signals))
        watches = [
            Watch(spec, readings(run, signals).rows(early if run is fouled else slice(None)), learned)
            for run in (clean, fouled)
        ]
        detection(name, *(watch.first("fouling") for watch in watches))
    side("side with pressure drops", watches[1])
    return out


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=210)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    prepare_models()
    totals = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for measures in pool.map(judge, range(options.first_seed, options.first_seed + options.count)):
            for name, values in measures.items():
                totals[name] += values

    def share(*names):
        values = [value for name in names for value in totals[name]]
        return f"{100 * np.mean(values):.1f} % of {len(values)}"

    print(
        "| Detector | Clean runs with a fouling alert | Alert before a 5 % loss | Median loss at the alert |",
        "|---|---|---|---|",
        sep="\n",
    )
    for name in ("heatwatch", "published CUSUM", "LMTD threshold", *SUBSETS):
        loss = 100 * np.median(totals[f"{name}: loss"])
        print(f"| {name} | {share(f'{name}: false')} | {share(f'{name}: in time')} | {loss:.1f} % |")
    errors = 100 * np.sqrt(totals["squared error"])
    rows = {
        "`health`, rms error": f"{np.sqrt(np.mean(errors**2)):.2f} % (worst run {errors.max():.2f} %)",
        "Truth within its 95 % band": f"{100 * np.mean(totals['covered']):.1f} % of steps",
        "Drift gives `sensor_fault` and no fouling alert": share(*(f"drift of {name}" for name in SIX)),
        **{f"... of `{name}`": share(f"drift of {name}") for name in SIX},
        "Drift taken for fouling": share("drift taken for fouling"),
        "The drifting sensor is among the suspects": share("drifting sensor among the suspects"),
        "A weakened film's side is named": share("side named"),
        "A named side is right": share("side right"),
        "With pressure drops, the side is named": share("side with pressure drops named"),
        "With pressure drops, a named side is right": share("side with pressure drops right"),
        "True date within the 90 % interval of `limit_time`": share("date held"),
        "Median error of `limit_time`, over the time left": f"{100 * np.median(totals['date error']):.0f} %",
        "Fouling alert after flows leave the baseline's range": share("moved: false"),
        "Fouling alert from one odd day": share("odd day: false"),
        "Any other alert on clean and fouling runs": share("any other alert"),
    }
    print("\n| Measure | Result |\n|---|---|", *(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
