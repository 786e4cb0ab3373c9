import ht
import numba
import numpy as np
import pytest

from heatwatch.models.equipment.heat_exchanger import core

BTU = 1899.1  # W/K per Btu/(s °F)
# The thesis' aircraft core: hot inlet and cold inlet in °F, flows in lb/s, and the steady hot outlet of the plate
# model, the plate-fin model, and the plate-fin model with the hot inlet 40 °F and the cold inlet 20 °F higher.
REFERENCE = {
    "A3": (380, 130, 0.018333, 0.02799, 170.6, 187.03, 196.1, 202.4),
    "A10": (450, 59.18, 0.018333, 0.01833, 170.6, 192.1, 205.6, 205.2),
    "A14": (380, 50.57, 0.018333, 0.01466, 170.7, 185.5, 201.8, 197.2),
    "A25": (380, 20.69, 0.108333, 0.081, 170.1, 188.6, 207.2, 199.2),
}


@numba.njit(error_model="numpy")
def advance(layout, metal, load):
    return core.advance(layout, metal, load, metal.copy())


def aircraft_outlet(layout, hot_in, cold_in, hot_flow, cold_flow):
    kelvin = [(fahrenheit + 459.67) / 1.8 for fahrenheit in (hot_in, cold_in)]
    films = 0.993415638 * hot_flow**0.8718, 0.52682216 * cold_flow**0.4041
    load = core.Load(*kelvin, *(BTU * value for value in (0.24 * hot_flow, 0.24 * cold_flow, *films)), 0.0)
    return advance(layout, core.new_metal(layout, 5), load)[0] * 1.8 - 459.67


@pytest.mark.parametrize("point", REFERENCE)
def test_reference_table(point):
    hot_in, cold_in, *flows, plate, finned, hotter, warmer = REFERENCE[point]
    assert aircraft_outlet(core.CROSSFLOW, hot_in, cold_in, *flows) == pytest.approx(plate, abs=0.1)
    assert aircraft_outlet(core.PLATE_FIN, hot_in, cold_in, *flows) == pytest.approx(finned, abs=0.1)
    assert aircraft_outlet(core.PLATE_FIN, hot_in + 40, cold_in, *flows) == pytest.approx(hotter, abs=0.15)
    assert aircraft_outlet(core.PLATE_FIN, hot_in, cold_in + 20, *flows) == pytest.approx(warmer, abs=0.15)


def effectiveness(layout, grid, ntu, hot_rate=1.0, cold_rate=1.0, share=0.5):
    load = core.Load(1.0, 0.0, hot_rate, cold_rate, ntu / share, ntu / (1 - share), 0.0)
    return (1 - advance(layout, core.new_metal(layout, grid), load)[0]) * hot_rate


@pytest.mark.parametrize(("grid", "expected"), [(5, 0.6661), (12, 0.6785), (40, 0.6810)])
def test_coarse_grids_fall_short_by_the_known_amount(grid, expected):
    assert effectiveness(core.CROSSFLOW, grid, 3.0) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("ntu", "rates"), [(0.5, (1.0, 1.0)), (3.0, (1.0, 1.0)), (2.0, (1.0, 2.5)), (4.0, (1.6, 1.0))])
@pytest.mark.parametrize(
    ("arrangement", "name", "tolerance"),
    [
        ("counterflow", "counterflow", 1e-4),
        ("parallel", "parallel", 1e-4),
        ("shell_and_tube", "S&T", 1e-4),
        ("crossflow", "crossflow", 1e-4),
        ("plate_fin", "crossflow", 4e-3),  # stirred tanks converge only in first order
    ],
)
def test_a_finer_grid_converges_on_ht(arrangement, name, tolerance, ntu, rates):
    exact = ht.effectiveness_from_NTU(ntu, 1 / max(rates), subtype=name)
    coarse, fine = (abs(effectiveness(core.LAYOUTS[arrangement], grid, ntu, *rates, 0.4) - exact) for grid in (4, 256))
    assert fine < tolerance
    assert fine < coarse / 20


@pytest.mark.parametrize("layout", core.LAYOUTS.values())
def test_a_step_conserves_energy(layout):
    metal = core.new_metal(layout, 6)
    metal += np.random.default_rng(0).uniform(0, 50, len(metal))
    before = metal.copy()
    load = core.Load(360.0, 290.0, 800.0, 1100.0, 3000.0, 2500.0, storage=4000.0, leak=30.0, ambient=280.0)
    hot_out, cold_out = advance(layout, metal, load)
    plates = metal[:36] if layout == core.PLATE_FIN else metal
    weights = np.repeat([2, 1, 1], 36) if layout == core.PLATE_FIN else None
    kept = 4000 * np.average(metal - before, weights=weights) + 30 * (plates.mean() - 280)
    assert 800 * (360 - hot_out) - 1100 * (cold_out - 290) == pytest.approx(kept, rel=1e-9)


@pytest.mark.parametrize("layout", core.LAYOUTS.values())
@pytest.mark.parametrize("storage", [1e5, 1e2])
def test_any_time_step_settles_on_the_steady_state_without_overshoot(layout, storage):
    load, metal = core.Load(360.0, 290.0, 800.0, 1100.0, 3e4, 2e4, storage), core.new_metal(layout, 6)
    outlets = np.array([advance(layout, metal, load) for _ in range(6000)])
    assert outlets[-1] == pytest.approx(advance(layout, metal, load._replace(storage=0.0)), abs=1e-6)
    assert ((outlets > 290) & (outlets < 360)).all()
