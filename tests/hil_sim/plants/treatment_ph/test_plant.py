import pytest

from hil_sim.bench import bench
from hil_sim.plants.treatment_ph.speciation import Speciation
from models.carbonate import Ions


def test_the_plants_chemistry_agrees_with_phreeqc():
    assert Speciation(Ions.balanced(3.7, 2)).solve(3.5, -0.25, 25) == pytest.approx((7.426, 0.223), abs=0.003)


def test_holds_the_index_through_the_swing_better_than_a_fixed_ph():
    result = bench("treatment-ph", protocol="memory")
    scores = result.controller.scores
    assert scores["si_in_band_fraction"] >= 0.95 > result.baseline.scores["si_in_band_fraction"] > 0.7
    assert max(scores["k12_error"], scores["k3_error"]) <= 0.1
    assert scores["false_alarms"] == scores["drift_alarms"] == 0


def test_holds_the_index_at_a_sixth_of_the_flow():
    slow = {"flow": "500 m^3/h", "duration": "36 h", "settling": "12 h"}
    scores = bench("treatment-ph", protocol="memory", plant_overrides=slow, baseline=False).controller.scores
    assert 0.05 < scores["si_min"] < scores["si_max"] < 0.25


def test_a_drift_is_flagged_before_the_index_leaves_its_band():
    scores = bench("treatment-ph", scenario="drift", protocol="memory", baseline=False).controller.scores
    assert (scores["drift_alarms"], scores["false_alarms"]) == (1, 0)
    assert scores["drift_when_flagged"] < 0.25
    assert scores["si_in_band_fraction"] == 1


def test_another_chain_runs_over_modbus_with_laboratory_values():
    def acid(name, tag, **more):
        return {
            "name": name,
            "kind": "acid",
            "volume": "300 m^3",
            "reactant": tag,
            "rate": "0.2 1/min",
            **more,
        }

    main = {
        "name": "main",
        "kind": "transport",
        "volume": "400 m^3",
        "probes": ["ph_after_acid", "ph_at_outlet"],
    }
    last = {"name": "tank", "kind": "transport", "volume": "200 m^3"}
    events = []
    result = bench(
        "treatment-ph",
        protocol="modbus",
        site_overrides={
            "apps": {"ph": {"stages": [acid("first", "ammonium"), acid("acid", "dose", tanks=2), main, last]}}
        },
        plant_overrides={
            "duration": "5 h",
            "settling": "3 h",
            "dose": "0.1 mmol/L",
            "temperature": ["10 degC", "10 degC"],
            "laboratory_every": "1 h",
            "laboratory_delay": "1 h",
        },
        observers=[events.append],
        baseline=False,
    )
    assert result.controller.scores["si_in_band_fraction"] == 1
    decision = [event.decision for event in events if hasattr(event, "decision")][-1]
    assert decision.estimates["raw_m"].value != 3.7
