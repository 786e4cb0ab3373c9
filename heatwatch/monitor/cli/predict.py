"""The question of tomorrow's energy."""

from typing import Annotated

import typer

from heatwatch.monitor.cli.common import DEFAULT_CONFIG, ConfigOption, amount, load_config
from heatwatch.monitor.cli.history import refuse_a_cluster
from heatwatch.monitor.cli.preparing import prepare_models


def predict(
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="Or a fleet.")],
    outside: Annotated[str, typer.Option(help="The day's mean temperature, such as '-10 degC'.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Tomorrow's energy and peak at that temperature, from the store."""
    loaded = load_config(config)
    kelvin = amount(outside, "--outside", "K", "-10 degC")
    refuse_a_cluster(loaded, "predict")
    prepare_models()
    from heatwatch.monitor.commands.predict import predict as ask
    from heatwatch.monitor.store import weather
    from heatwatch.monitor.store.history import History
    from heatwatch.monitor.web.formats import Formats
    from heatwatch.monitor.web.prediction import sentences

    with History.visit(loaded.site.data_dir) as history:
        specs = history.specs(loaded.with_weather(weather.load(history.connection)))
        answer = ask(history.connection, specs, asset, kelvin)
    print(*sentences(answer, Formats.of(loaded.site)), sep="\n")
