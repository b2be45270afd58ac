"""A small sewer in any of SWMM's flow units.

hill -> tank -(gate)-> meet;  side -(weir to the brook)-> meet -> well -(pump)-> main -> works
"""

from contextlib import closing

from edge.site.loading import load_site
from hil_sim.plants.swmm.config import SwmmPlantConfig

PER_CMS = {"CMS": 1, "LPS": 1000, "MLD": 86.4, "CFS": 35.3147, "GPM": 15850.3, "MGD": 22.8245}
RAIN = "storm 06/01/2020 01:00 12\nstorm 06/01/2020 01:30 20"


def town(units="CMS", gauge="TIMESERIES storm", rain=RAIN, controls="", levels=(1.0, 0.4)):
    us = units in ("CFS", "GPM", "MGD")
    m, q, ha, mm = (3.28084, PER_CMS[units], 2.47105, 1 / 25.4) if us else (1, PER_CMS[units], 1, 1)
    if rain == RAIN:
        rain = f"storm 06/01/2020 01:00 {12 * mm}\nstorm 06/01/2020 01:30 {20 * mm}"
    return f"""\
[TITLE]
Bækkeby ; not a real town
[OPTIONS]
FLOW_UNITS {units}
FLOW_ROUTING DYNWAVE
START_DATE 06/01/2020
START_TIME 00:00:00
END_DATE 06/01/2020
END_TIME 06:00:00
WET_STEP 0:01:00
ROUTING_STEP 10
[RAINGAGES]
Church INTENSITY 0:30 1.0 {gauge}
[SUBCATCHMENTS]
north Church hill {3 * ha} 100 {200 * m} 1 0
south Church side {2 * ha} 100 {200 * m} 1 0
[SUBAREAS]
north 0.015 0.1 0 0 100 OUTLET
south 0.015 0.1 0 0 100 OUTLET
[INFILTRATION]
north 3 0.5 4 7 0
south 3 0.5 4 7 0
[JUNCTIONS]
hill {30 * m} {2 * m}
below {19 * m} {2 * m}
side {20 * m} {3 * m}
meet {14 * m} {3 * m}
main {20 * m} {2 * m}
[OUTFALLS]
works {15 * m} FREE
brook {18 * m} FREE
[STORAGE]
Tank {20 * m} {3 * m} 0 FUNCTIONAL 0 0 {200 * m * m} 0 0
well {8 * m} {2 * m} 0 CYLINDRICAL {8 * m} {8 * m} 0 0 0
[CONDUITS]
c1 hill tank {300 * m} 0.013 0 {3.1 * m}
c2 below meet {900 * m} 0.013 0 0
c3 side meet {200 * m} 0.013 0 0
c4 meet well {200 * m} 0.013 0 {2.1 * m}
c5 main works {300 * m} 0.013 0 0
[PUMPS]
lift well main flat OFF {levels[0] * m} {levels[1] * m}
[ORIFICES]
gate tank below SIDE 0 0.65 NO 0
[WEIRS]
spill side brook TRANSVERSE {0.3 * m} {1.8 * m**0.5} NO 0 0
[XSECTIONS]
c1 CIRCULAR {0.6 * m} 0 0 0
c2 CIRCULAR {0.5 * m} 0 0 0
c3 CIRCULAR {0.15 * m} 0 0 0
c4 CIRCULAR {0.5 * m} 0 0 0
c5 CIRCULAR {0.5 * m} 0 0 0
gate CIRCULAR {0.15 * m} 0 0 0
spill RECT_OPEN {2 * m} {3 * m} 0 0
[DWF]
hill FLOW {0.003 * q}
side FLOW {0.002 * q}
[CURVES]
flat Pump4 0 {0.04 * q} {3 * m} {0.04 * q}
[CONTROLS]
{controls}
[TIMESERIES]
{rain}
"""


PLANT = {
    "kind": "swmm",
    "file": "town.inp",
    "treatment": ["works"],
    "stations": {
        "tank": {"node": "tank", "links": ["gate"]},
        "well": {"node": "well", "links": ["lift"], "dry_level": "0.25 m", "pumps": 2, "sewer": "main"},
    },
}
TAGS = (
    "tank_level", "tank_opening", "well_level", "well_flow", "well_pumps_running", "well_pressure",
    "well_power", "main_level", "church_rain",
)  # fmt: skip


def build(folder, text=None, tags=TAGS, seed=1, **changes):
    (folder / "town.inp").write_text(text or town(), encoding="utf-8")
    rows = "".join(f'{tag} = {{ device = "plc", address = "ir:{n}" }}\n' for n, tag in enumerate(tags))
    (folder / "site.toml").write_text(
        'format = 1\nname = "town"\n[devices.plc]\nurl = "modbus+tcp://127.0.0.1:5020"\n'
        f'[feeds.rain]\npath = "rain.csv"\nunit = "mm/h"\n[tags]\n{rows}'
    )
    config = SwmmPlantConfig.model_validate(PLANT | changes, context={"folder": folder})
    return closing(config.build(load_site(folder), seed))


def run(plant, minutes=None, seconds=60, **setpoints):
    """Under local control but for the given setpoints. Gives back each scan's measurements."""
    scans = []
    for _ in range(round((60 * minutes if minutes else plant.duration) / seconds)):
        plant.advance({**plant.local_control(plant.measure()), **setpoints}, frozenset(setpoints), seconds)
        scans.append(plant.measure())
    return scans
