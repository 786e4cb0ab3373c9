import subprocess
from pathlib import Path

from tests.support.servers import program

UNIT = Path(__file__).parent.parent / "config" / "heatwatch.service"


def test_systemd_accepts_the_unit_without_a_warning(tmp_path):
    def complaints(unit):
        done = subprocess.run([program("systemd-analyze", "systemd"), "verify", unit], capture_output=True, text=True)
        return done.returncode, [line for line in (done.stdout + done.stderr).splitlines() if "heatwatch" in line]

    assert complaints(UNIT) == (0, [])
    (misspelt := tmp_path / UNIT.name).write_text(UNIT.read_text().replace("RestartSec", "RestartSecs"))
    assert complaints(misspelt)[1]
