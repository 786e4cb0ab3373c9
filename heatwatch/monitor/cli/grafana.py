"""Commands for Grafana."""

from pathlib import Path
from typing import Annotated

import typer

from heatwatch.monitor.cli.common import load_config

app = typer.Typer(help="Export the Grafana dashboards, or push them.", no_args_is_help=True, rich_markup_mode=None)
Days = Annotated[int | None, typer.Option(min=1, help="The most that a query may span; 2 suits InfluxDB 3 Core.")]


@app.command()
def export(
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path("grafana"), days: Days = None
) -> None:
    """Write the dashboards and their provisioning files."""
    from heatwatch.monitor.dashboards.install import files

    for path, text in files(days).items():
        (out / path).parent.mkdir(parents=True, exist_ok=True)
        (out / path).write_text(text, encoding="utf-8", newline="\n")
    print(f"Wrote the dashboards and their provisioning to {out}")


@app.command()
def push(
    url: Annotated[str, typer.Option(envvar="GRAFANA_URL", help="Grafana's address.")],
    token: Annotated[str, typer.Option(envvar="GRAFANA_TOKEN", help="A service account's token; or $GRAFANA_TOKEN.")],
    config: Annotated[Path | None, typer.Option(help="Add this file's InfluxDB as the data source.")] = None,
    days: Days = None,
) -> None:
    """Put the dashboards into a running Grafana."""
    from heatwatch.monitor.dashboards import install

    print(*install.push(url, token, load_config(config).site.influxdb if config else None, days), sep="\n")
