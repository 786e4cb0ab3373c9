"""The example of docs/own-kind.md, as it stands there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from heatwatch.kinds import Indicator, Signal, define
from tests.support.site import rows

PAGE = (Path(__file__).parents[2] / "docs/own-kind.md").read_text()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pump")
    for name, text in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE, re.MULTILINE | re.DOTALL):
        (folder / name).write_text(text)
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder / "installed", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder


def heatwatch(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder / "installed")}
    command = [Path(sys.executable).with_name("heatwatch"), *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_documented_kind_loads_and_finds_its_fault(folder):
    commands = re.findall(r"^heatwatch ([^#\n]+)", PAGE, re.MULTILINE)
    assert [heatwatch(folder, *command.split()).returncode for command in commands] == [0, 0]
    first = rows(folder / "out/alerts.csv")[0]
    assert (first["alert"], "Inspect the impeller" in first["message"]) == ("pump_wear", True)
    assert float(rows(folder / "out/feed_pump.csv")[0]["efficiency"]) == pytest.approx(0.7 / 0.95, rel=0.03)


def test_a_broken_kind_troubles_only_those_who_use_it(folder):
    (folder / "other.yaml").write_text("assets: {hx1: {kind: heat_exchanger}}")
    module = folder / "installed/pump_kind.py"
    # Of another length: Python keeps its bytecode for a file of the same size and second.
    module.write_text((working := module.read_text()).replace('load="power"', 'load="wattage"'))
    broken, other = (heatwatch(folder, "simulate", name, "--out", "x.csv") for name in ("site.yaml", "other.yaml"))
    module.write_text(working)
    assert (broken.returncode, other.returncode) == (2, 0)
    assert re.search(r"site.yaml:2.*pump_kind:PUMP cannot be loaded.*'wattage'", broken.stderr)


@pytest.mark.parametrize("name", ["health", "time", "Flow rate"])
def test_a_name_that_would_spoil_the_results_is_refused(name):
    with pytest.raises(ValueError, match=name):
        define(
            "x", signals=[Signal("a", "", (), "")], load="a", indicators=[Indicator(name=name, formula=max, alert="b")]
        )
