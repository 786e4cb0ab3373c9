"""The judge alone, on made-up shifts."""

import numpy as np
import pytest

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import Settings
from heatwatch.models.core.pace import Pace
from heatwatch.models.judgement.alerts import Alerts
from heatwatch.models.judgement.evidence import Shift, Shifts
from heatwatch.models.judgement.judge import Case, Judge, Queries
from heatwatch.models.judgement.sensors import CHECK, SensorChecks

PACE = Pace.choose(14 * 86400, 600.0, 3e9)


def fault(alert, index, sign, **keys):
    return Fault(alert, index, sign=sign, quantity=f"The {index}", advice="Look.", **keys)


FAULTS = (
    fault("scale", "ua", -1),
    fault("wear", "efficiency", -1),
    fault("leak", "charge", -1, also={"ua": (0, 2)}),
    fault("overfill", "charge", 1, also={"ua": (-2, 0)}),
)
# A thermometer's error fakes a loss of UA, and opens the balance.
SIGNATURES = {"outlet": {"ua": 1.0, "balance": 1.0}}


class Trial:
    def __init__(self, faults=FAULTS, indices=("ua", "efficiency", "charge", "balance")):
        self.alerts, self.indices, self.rng = Alerts([], {}), indices, np.random.default_rng(0)
        self.judge = Judge(faults, Settings(), PACE, self.alerts, Case(0.0, SensorChecks([], np.zeros(0, CHECK), 36)))
        self.block, self.findings, self.corrections = 0, [], {}
        self.run(20)

    def run(self, blocks, model_sd=0.005, judged=36, **moved):
        witness = Queries(can_do_without=lambda _: False, obstacle=lambda: "It is too hot.", remark=lambda _: "")
        for _ in range(blocks):
            self.block += 1
            values = {name: moved.get(name, 0.0) - self.corrections.get(name, 0.0) for name in self.indices}
            indices = {name: Shift(x + self.rng.normal(0, 0.003), 0.003**2, model_sd) for name, x in values.items()}
            self.judge.case.grounds.running, self.judge.case.grounds.judged = 36, judged
            shifts = Shifts(indices=indices if judged else {}, signatures=lambda: SIGNATURES)
            self.corrections |= self.judge.close_block(self.block * PACE.block, shifts, witness)
            self.findings += self.alerts.take()
        return self

    @property
    def story(self):
        return [f"{found.alert} {'on' if found.active else 'off'}" for found in self.findings]


def test_a_loss_is_confirmed_in_six_blocks_and_cleared_when_it_has_gone():
    trial = Trial().run(5, ua=-0.1)
    assert trial.story == []
    assert trial.run(1, ua=-0.1).story == ["scale on"]
    assert "The ua is 9." in trial.findings[0].message
    assert trial.run(8).story == ["scale on", "scale off"]


def test_a_loss_within_the_reference_s_own_error_raises_nothing():
    assert Trial().run(100, model_sd=0.05, ua=-0.1).story == []


def test_a_gross_loss_is_reported_although_its_size_is_unsure():
    trial = Trial().run(6, model_sd=0.3, ua=-1.5)
    assert trial.story == ["scale on", "service_due on"]
    assert "about 7" in trial.findings[0].message


def test_two_faults_at_once_are_both_reported():
    assert sorted(Trial().run(10, ua=-0.15, efficiency=-0.1).story) == ["scale on", "wear on"]


def test_a_fault_s_side_effect_is_not_a_second_fault():
    assert Trial().run(40, charge=0.1, ua=-0.15).story == ["overfill on"]


def test_opposite_faults_cannot_cancel_each_other():
    """A leak and an overfill of any size would add up to this."""
    trial = Trial().run(40, ua=-0.2)
    assert trial.story == ["scale on"]
    assert max(abs(trial.judge.verdict.wear[key].loss) for key in ("leak:charge", "overfill:charge")) < 0.02


def test_a_sure_loss_of_unsure_cause_is_degradation_until_it_can_be_named():
    twins = (fault("a", "x", -1, also={"y": (-1.5, -0.7)}), fault("b", "y", -1, also={"x": (-1.5, -0.7), "z": (0, 1)}))
    trial = Trial(twins, ("x", "y", "z")).run(14, x=-0.2, y=-0.2)
    assert trial.story == ["degradation on"]
    assert "a or b" in trial.findings[0].message or "b or a" in trial.findings[0].message
    assert trial.run(12, x=-0.2, y=-0.2, z=0.15).story == ["degradation on", "b on", "degradation off"]
    assert "now has a name: b" in trial.findings[-1].message


def test_a_drifting_sensor_is_named_and_holds_the_verdict():
    trial = Trial().run(20, ua=-0.1, balance=-0.1)
    assert trial.story == ["sensor_fault on"]
    assert "outlet" in trial.findings[0].message
    assert trial.judge.verdict.is_held
    assert trial.run(10).story == ["sensor_fault on", "sensor_fault off"]


def test_running_without_estimates_is_said_but_a_short_trip_is_not():
    trial = Trial().run(10, judged=0).run(3).run(10, judged=0)
    assert trial.story == []
    assert trial.run(2, judged=0).story == ["cannot_judge on"]
    assert "It is too hot." in trial.findings[0].message
    assert trial.run(2).story == ["cannot_judge on", "cannot_judge off"]


def test_a_lasting_jump_above_the_reference_corrects_it_once():
    trial = Trial().run(60, ua=0.2)
    assert trial.story == ["baseline_corrected on"]
    assert trial.findings[0].is_event
    assert trial.corrections == {"ua": pytest.approx(0.2, abs=0.01)}
    assert trial.run(8, ua=0.1).story[1:] == ["scale on"]


@pytest.mark.parametrize(
    "moved", [{"ua": 0.2, "charge": -0.15}, {"ua": 0.2, "balance": 0.2}], ids=["a leak", "a sensor"]
)
def test_a_gain_that_something_else_explains_corrects_nothing(moved):
    trial = Trial().run(60, **moved)
    assert trial.corrections == {}
    assert trial.story in (["leak on"], ["sensor_fault on"])


def test_a_slow_gain_and_a_brief_one_correct_nothing():
    trial = Trial().run(8, ua=0.2).run(8)
    for gain in np.linspace(0, 0.2, 80):
        trial.run(1, ua=gain)
    assert (trial.corrections, trial.story) == ({}, [])


def test_wild_blocks_among_unsure_ones_do_not_add_up():
    trial = Trial()
    for _ in range(8):
        trial.run(1, model_sd=0.3, ua=-1.5, efficiency=-1.5).run(8, model_sd=0.3)
    assert trial.story == []
