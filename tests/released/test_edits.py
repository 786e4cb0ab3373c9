"""Edits of the code that would spoil a state which was stored by position. Each is harmless, or fails loudly."""

from dataclasses import replace
from functools import partial

import msgspec
import numpy as np
import pytest

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import Signal, Steps
from heatwatch.models.equipment.motor import thermal
from heatwatch.models.estimators.lumped.network import ThermalNetwork
from heatwatch.models.screening.kind import screened
from heatwatch.monitor.engine import state as codec
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Readings
from heatwatch.monitor.errors import ServiceError
from tests.released import frozen


def opened(asset, saved=None):
    kind = frozen.kind_of(asset)
    spec = next(spec for name, spec in frozen.config(kind).assets.items() if name in (asset, kind))
    return Asset(asset, spec, saved or frozen.checkpoint(asset))


@pytest.fixture(params=["released", "current"])
def saved(request):
    """Call it for an asset's checkpoint in either format."""

    def current(asset):
        upgraded = opened(asset)
        upgraded.check_model()
        return upgraded.save()

    return frozen.checkpoint if request.param == "released" else current


def later_of(name):
    """The readings that follow the checkpoint, in SI."""
    spec, (times, rows) = opened(name).spec, zip(*frozen.story(name)["later"], strict=True)
    values = np.full((len(times), len(spec.kind.signals)), np.nan)
    for wire in spec.wires:
        values[:, wire.column] = np.array([row.get(wire.field) for row in rows], float) * wire.scale + wire.offset
    return Readings(np.array(times), values)


def going_on(asset, later):
    """Health and findings over the readings that follow, each taken as a step."""
    values, findings = asset.model.update(Steps(later.times / 1e6, later.values.copy(), 0 * later.values))
    return values[:, 1], [(found.alert, found.active) for found in findings]


def rebuilt(asset, **changes):
    """Its model, as a release with this spec would make it."""
    (kind,) = asset.spec.kind.build.args  # inside the screening
    edited = partial(kind.build.func, replace(kind.build.args[0], **changes), *kind.build.args[1:])
    return screened(replace(kind, build=edited, **changes))


def test_reordered_priors_change_nothing(saved, monkeypatch):
    name, network = "motor-watching", thermal.network
    state, later = saved(name), later_of(name)
    expected = going_on(opened(name, state), later)

    def reordered(*arguments):
        built = network(*arguments)
        return ThermalNetwork(built.nodes, built.parameters[::-1], built.sensors)

    monkeypatch.setattr(thermal, "network", reordered)
    health, findings = going_on(opened(name, state), later)
    np.testing.assert_allclose(health, expected[0], atol=1e-6)
    assert findings == expected[1] != []


def test_a_new_fault_starts_neutral(saved):
    name = "heat_pump-alarmed"
    state, later = saved(name), later_of(name)
    expected, asset = going_on(opened(name, state), later), opened(name, state)
    new = Fault("novel", "displacement", sign=1, quantity="It", advice="Look.")
    asset.spec = replace(asset.spec, kind=rebuilt(asset, faults=(new, *asset.spec.kind.faults)))
    health, findings = going_on(asset, later)
    assert findings == expected[1]
    assert np.nanmedian(health) == pytest.approx(np.nanmedian(expected[0]), abs=0.005)


@pytest.mark.parametrize("name", ["heat_exchanger-watching", "heat_exchanger-learning"])
def test_a_new_optional_signal_changes_nothing(saved, name):
    state, later = saved(name), later_of(name)
    expected, asset = going_on(opened(name, state), later), opened(name, state)
    signals = (*asset.spec.kind.signals[:-1], Signal.temperature("novel", "Of a later release", is_usual=False))
    wider = later._replace(values=np.insert(later.values, len(signals) - 1, np.nan, axis=1))
    asset.spec = replace(asset.spec, kind=rebuilt(asset, signals=signals))
    health, findings = going_on(asset, wider)
    np.testing.assert_array_equal(health, expected[0])
    assert findings == expected[1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model: model.update(learned=model.pop("reference")), "'learned'"),
        (lambda model: model["case"].update(wear=model["case"].pop("cycles")), "'wear'"),
        (lambda model: model.update(version=model["version"] + 1), "later heatwatch"),
    ],
    ids=["a renamed field", "a renamed part", "a later version"],
)
def test_what_cannot_be_placed_is_refused_and_not_learned_again(edit, message):
    asset = opened("heat_exchanger-alarmed")
    model = msgspec.msgpack.decode(codec.encode(asset.model.state))
    edit(model)
    asset = opened("heat_exchanger-alarmed")
    asset.state.model = msgspec.msgpack.encode(model)
    with pytest.raises(ServiceError, match=message):
        asset.check_model()
