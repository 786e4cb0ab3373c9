"""The cabin's temperature ahead, on real trips of a car: python -m benchmarks.cabin DATA_FOLDER"""

import gzip
import sys
from pathlib import Path

import numpy as np
import polars as pl

from heatwatch.models.equipment.bus_cabin.spec import NAMES, OUTPUTS
from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Readings

CONFIG = "assets: {car: {kind: bus_cabin, baseline: 12 h, body: {preset: car}, heating_cop: 1}}"
COLUMNS = {  # with the factor and the offset to SI
    "cabin_temperature": ("Temperature Head Driver [°C]", 1, 273.15),
    "outside_temperature": ("Ambient Temperature [°C]", 1, 273.15),
    "speed": ("Velocity [km/h]", 1 / 3.6, 0),
    "heating_power": ("Heating Power CAN [kW]", 1000, 0),
    "cooling_power": ("AirCon Power [kW]", 1000, 0),
}
START, SPACING = 1_735_689_600, 7200  # s; the trips are played one every two hours
SPLITS = {"Odd": [0, 2, 4, 6, 8, 10], "Even": [1, 3, 5, 7, 9, 11], "First": range(6), "Last": range(6, 12)}
COLUMN = {output.name: place for place, output in enumerate(OUTPUTS)}


def trips(folder):
    """The winter trips, which alone have the head's temperature: times in s, and readings."""
    found = []
    for path in sorted((folder / "cabin").glob("TripB*.csv.gz")):
        text = gzip.decompress(path.read_bytes()).decode("latin-1").encode()
        table = pl.read_csv(text, separator=";", infer_schema=False).cast(pl.Float64, strict=False)
        table = table.drop_nulls("Time [s]")
        values = np.full((len(table), len(NAMES)), np.nan)
        for name, (column, factor, offset) in COLUMNS.items():
            values[:, NAMES.index(name)] = table[column].to_numpy() * factor + offset
        found.append((table["Time [s]"].to_numpy(), values))
    return found


def score(every, taught, minutes=5):
    """Commission on the trips `taught`. On the others: the rms errors of the prediction and of "no change"; alerts."""
    order = [every[n] for n in (*taught, *(n for n in range(len(every)) if n not in taught))]
    time = np.concatenate([START + SPACING * n + trip[0] for n, trip in enumerate(order)])
    asset = Asset("car", parse(CONFIG, Path("car")).assets["car"])
    update = asset.feed(Readings(np.rint(1e6 * time).astype(np.int64), np.vstack([t[1] for t in order])), final=True)
    times, values = (np.concatenate([getattr(each, part) for each in update.results]) for part in ("times", "values"))
    now, predicted = values[:, COLUMN["cabin_c"]], values[:, COLUMN[f"cabin_in_{minutes}min_c"]]
    later = np.minimum(times.searchsorted(times + minutes * 60_000_000), len(times) - 1)
    rows = (times[later] - times == minutes * 60_000_000) & (times >= 1e6 * (START + SPACING * len(taught)))
    rows &= ~np.isnan(now + now[later])
    predicted = np.where(np.isnan(predicted), now, predicted)  # a step without a prediction is no gain
    errors = [float(np.sqrt(np.mean((guess - now[later])[rows] ** 2))) for guess in (predicted, now)]
    return *errors, [event.alert for event in update.alerts if event.event == "raised"]


def main():
    every = trips(Path(sys.argv[1]))
    print("| Commissioned on | Ahead | Error, rms | No change | Ratio | Alerts |\n" + "|---" * 6 + "|")
    for name, taught in SPLITS.items():
        for minutes in (5, 15):
            error, naive, alerts = score(every, taught, minutes)
            print(f"| {name} six | {minutes} min | {error:.2f} K | {naive:.2f} K | {error / naive:.2f} | {alerts} |")


if __name__ == "__main__":
    main()
