"""Four hours of a healthy brine/water heat pump, with four temperatures and its power."""

from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.field.case import START, Case, Regression, log_of, wired

BASELINES = (20, 45, 90)  # min; the whole log is shorter than the default
ENTRY = {
    "kind": "heat_pump",
    "nominal_flow": "0.4 kg/s",  # there is no flow meter
    "signals": wired(
        condenser_in=("T_Water_return", "K"),
        condenser_out=("T_Water_supply", "K"),
        evaporator_in=("T_Brine_in", "K"),
        evaporator_out=("T_Brine_out", "K"),
        power=("Total_effPow", "W"),
    )
    | {"running": {"field": "Status_Compressor_Run"}},
}


@cache
def read(folder):
    table = pl.read_csv(folder / "heat-pump" / "MeasuredHeatPumpData.txt.gz", separator="\t", skip_rows=2)
    return log_of(table.rename(lambda name: name.rpartition("/")[2]).with_columns(time=START + pl.col("#time_in_s")))


def healthy(folder, minutes):
    """The rival regresses ln COP on the two inlets."""
    log = read(folder)
    with np.errstate(all="ignore"):
        target = np.log(log["Total_effPow"] / (log["T_Water_supply"] - log["T_Water_return"]))
    regression = Regression(target, [log["T_Water_return"], log["T_Brine_in"]])
    return Case(ENTRY | {"baseline": f"{minutes} min"}, log, log["Status_Compressor_Run"] > 0, regression)


def cases(folder):
    return {f"{minutes}min": partial(healthy, folder, minutes) for minutes in BASELINES}


def figures(outcomes):
    return []
