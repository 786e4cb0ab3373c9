"""Weather forecasts in the running service: from the topic or from Open-Meteo, into the store and to the assets."""

import asyncio
import logging
from collections.abc import Callable, Collection

import numpy as np
from paho.mqtt.client import topic_matches_sub

from heatwatch.models.core.kind import Floats
from heatwatch.models.forecasting.settings import HOUR
from heatwatch.models.forecasting.weather import WeatherForecasts
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Message, Reject
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.intake.weather import open_meteo, rows
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import weather
from heatwatch.monitor.store.store import Store
from heatwatch.monitor.times import SECOND

log = logging.getLogger(__name__)
ASK_EVERY, ASK_AGAIN_AFTER = 3600.0, 600.0  # s. 24 calls a day, where the free API allows 10,000
_LOOK_EVERY = 1.0  # s, at the configuration
_OPEN_METEO = "Open-Meteo"  # in place of a topic


class LiveWeather:
    def __init__(self, store: Store) -> None:
        self.forecasts, self._store = WeatherForecasts(), store
        self._fetched: list[Message] = []
        self._last_import = 0
        self._last = self._load([])[1:]  # the times and temperatures of the latest forecast

    def take_up_import(self, issued: int, unstored: list[Floats]) -> None:
        """Its forecasts are in the store. Each of its assets has a command, and all were `issued` at once."""
        if issued != self._last_import:
            self._last_import = issued
            self._load(unstored)

    def _load(self, unstored: list[Floats]) -> Floats:
        with self._store.history() as history:
            known = np.concatenate([weather.read(history.connection), *unstored], axis=1)
        self.forecasts.add(known, anew=True)
        return known[:, known[0] == known[0, -1:].max(initial=0.0)]

    def inform(self, config: Config) -> Config:
        """Returns it with assets that use these forecasts."""
        self._site, self.forecasts.is_expected = config.site, config.site.weather is not None
        self.topic = config.site.weather.topic if config.site.weather else None
        return config.with_weather(self.forecasts)

    def sort_out(self, messages: list[Message]) -> list[Message]:
        """Keep those on the weather's topic for `take`, and return the others."""
        if self.topic is None:
            return messages
        ours = {topic for topic in {each.topic for each in messages} if topic_matches_sub(self.topic, topic)}
        self._fetched += [each for each in messages if each.topic in ours]
        return [each for each in messages if each.topic not in ours]

    def take(self, assets: Collection[Asset]) -> tuple[list[Floats], list[Reject]]:
        """The forecasts that have come, to be stored; and the messages that were none."""
        taken, rejects = [], []
        while self._fetched:
            message = self._fetched.pop(0)
            try:
                forecast = rows.of_message(message.payload, message.received, self._site.zone)
            except InputError as error:
                rejects.append(Reject(message.received, message.topic, "weather", str(error), message.payload))
                continue
            if np.array_equal(forecast[1:], self._last):  # a retained message is no newer for coming again
                continue
            # It counts from when it came. Else a replay would use it at origins at which the service had to do without.
            now = message.received / SECOND
            origins = (HOUR * each.state.forecasting.state.hour for each in assets if each.state.forecasting)
            forecast[0] = np.maximum(forecast[0], max((each for each in origins if each < now + HOUR), default=0.0) + 1)
            self.forecasts.add(forecast)
            self._last = forecast[1:]
            taken.append(forecast)
        return taken, rejects

    async def ask_open_meteo(self, config: Callable[[], Config]) -> None:
        """For ever, but only while the configuration names it."""
        asked, wait = None, 0.0
        while True:
            settings = wanted.open_meteo if (wanted := config().site.weather) else None
            if settings is not None and (settings != asked or wait <= 0):
                horizons = [spec.forecast.horizon for spec in config().assets.values() if spec.forecast]
                try:
                    answer = await open_meteo.fetch(settings, max(horizons, default=0.0))
                except ServiceError as error:
                    log.warning("%s. Loads are forecast with the last weather forecast, or without one", error)
                    asked, wait = settings, ASK_AGAIN_AFTER
                else:
                    self._fetched.append(Message(_OPEN_METEO, answer, wall_clock()))
                    asked, wait = settings, ASK_EVERY
            await asyncio.sleep(_LOOK_EVERY)
            wait -= _LOOK_EVERY
