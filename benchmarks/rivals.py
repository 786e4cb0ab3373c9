"""What heatwatch is measured against. As a script: rivals.py bare|plain PORT COUNT [INFLUX_URL]"""

import asyncio
import sys
import time
from datetime import datetime

import numpy as np


def filterpy_stepper(fitted):
    """filterpy's EKF on the four states of `fitted`, with its model and Jacobian from the same compiled code."""
    from filterpy.kalman import ExtendedKalmanFilter

    from heatwatch.models.equipment.heat_exchanger import clean

    def make():
        ekf, memory = ExtendedKalmanFilter(4, 2), fitted.memory.copy()
        ekf.x, ekf.P, ekf.Q, ekf.R = np.zeros(4), np.eye(4) * 1e-4, np.diag(fitted.drift * 600), np.eye(2) * 0.05

        def step(point):
            outlets, slopes = linearised(fitted.layout, memory, fitted.parameters[0], point, ekf.x)
            ekf.predict()
            ekf.update(point["outlet"], lambda x: slopes, lambda x: outlets)
            return ekf.x[0]

        return step

    import numba

    @numba.njit
    def linearised(layout, memory, p, point, x):
        (ua, share), spare = clean.conductance(p, point), np.empty(memory.shape[1])
        for copy in range(3):
            health, imbalance = np.exp(x[0] + 1e-5 * (copy == 1)), x[1] + 1e-5 * (copy == 2)
            clean.respond(layout, memory[copy], p, point, 600.0, ua * health, share, imbalance, spare)
        slopes = np.zeros((2, 4))
        for side in range(2):
            for k in range(2):
                slopes[side, k] = (memory[k + 1, side - 2] - memory[0, side - 2]) / 1e-5
        return memory[0, -2:].copy(), slopes

    return make


def commissioned(arrangement="counterflow"):
    """A fitted tracker, and operating points for it."""
    from heatwatch.models.core.kind import Steps
    from heatwatch.models.equipment.heat_exchanger.commissioning import commission
    from heatwatch.models.equipment.heat_exchanger.points import Wiring
    from heatwatch.models.equipment.heat_exchanger.simulator import Scenario, run_scenario
    from heatwatch.models.equipment.heat_exchanger.spec import NAMES, ExchangerSettings
    from heatwatch.models.reference.baseline import Sample

    settings = ExchangerSettings(arrangement=arrangement)
    run = run_scenario(Scenario(settings))
    mean = np.column_stack([run.signals.get(name, np.nan * run.time) for name in NAMES])
    steps = Steps(run.time, mean, np.zeros_like(mean))
    wiring = Wiring.learn(settings, {}, steps)
    points = wiring.points(steps, (settings.hot.table(), settings.cold.table()))
    return commission(
        settings, wiring, points[:2000], Sample(steps=steps, step=600.0, block=21600.0, length=0.0)
    ).tracker, points


def bare(port, count):
    """A paho subscriber that only counts."""
    import paho.mqtt.client as paho

    client, seen = paho.Client(paho.CallbackAPIVersion.VERSION2, "bare", clean_session=False), []

    def on_message(client, userdata, message):
        seen.append(time.perf_counter())
        if len(seen) == count:
            client.disconnect()

    client.on_message = on_message
    client.on_subscribe = lambda *_: count or client.disconnect()
    client.connect("127.0.0.1", port)
    client.subscribe("plant/+", 1)
    client.loop_forever()
    return count and count / (seen[-1] - seen[0])


async def plain(port, count, url):
    """aiomqtt, pydantic, a filterpy step and an influxdb-client Point for each message; written 5,000 at a time."""
    import aiomqtt
    import httpx
    from influxdb_client import Point
    from pydantic import BaseModel

    class Reading(BaseModel):
        time: datetime
        hot_in: float
        hot_out: float
        cold_in: float
        cold_out: float
        hot_flow: float
        cold_flow: float

    if count:
        fitted, points = commissioned()
        make, point, filters, lines = filterpy_stepper(fitted), points[0], {}, []
        make()(point)
    async with aiomqtt.Client("127.0.0.1", port, identifier="plain", clean_session=False) as client:
        began = time.perf_counter()
        await client.subscribe("plant/+", 1)
        for n in range(1, count + 1):
            message = await anext(client.messages)
            r, asset = Reading.model_validate_json(message.payload), message.topic.value
            point["inlet"] = r.hot_in + 273.15, r.cold_in + 273.15
            point["outlet"] = r.hot_out + 273.15, r.cold_out + 273.15
            point["rate"], point["ln_flow"] = (4180 * r.hot_flow, 4180 * r.cold_flow), np.log((r.hot_flow, r.cold_flow))
            level = (filters.get(asset) or filters.setdefault(asset, make()))(point)
            fields = {"health": float(np.exp(level))} | r.model_dump(exclude={"time"})
            lines.append(
                Point.from_dict({"measurement": "hx", "tags": {"asset": asset}, "fields": fields, "time": r.time})
            )
            if n % 5000 == 0 or n == count:
                await asyncio.to_thread(
                    httpx.post, f"{url}/write?db=plain", content="\n".join(p.to_line_protocol() for p in lines)
                )
                lines.clear()
        return count and count / (time.perf_counter() - began)


if __name__ == "__main__":
    which, port, count, *url = sys.argv[1:]
    print(bare(int(port), int(count)) if which == "bare" else asyncio.run(plain(int(port), int(count), *url)))
