"""A blade with 29 gratings, five of which fail, each in its own way."""

from nacellewatch.simulation.scene import KnownFault, Scene
from nacellewatch.simulation.strain import blade_strains, sensor_names, with_fault

RATE_HZ = 100
SENSORS = 29
_MONITOR = "blade_a"
_FAULTS = (("chirp", 1, 10), ("dead", 6, 20), ("intermittent", 13, 30), ("loose", 16, 40), ("detached", 22, 50))


def scene(seed: int, healthy: bool) -> Scene:
    strains = blade_strains(2 * seed + healthy, RATE_HZ * (500 if healthy else 80), RATE_HZ, SENSORS)
    names, faults = sensor_names(SENSORS), []
    for kind, sensor, onset_s in () if healthy else _FAULTS:
        strains = with_fault(strains, kind, sensor, onset_s * RATE_HZ, seed=seed)
        faults.append(KnownFault(_MONITOR, kind, onset_s, names[sensor]))
    return Scene(
        sources={"blade": strains.block()},
        monitors={_MONITOR: {"kind": "sensor_array", "signals": list(names)}},
        faults=tuple(faults),
        calibrated=True,
    )
