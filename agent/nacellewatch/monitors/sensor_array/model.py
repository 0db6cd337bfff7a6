"""What calibration learns about an array, and how it is stored."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from nacellewatch.bundle import arrays_file, json_file
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.sensor_array.config import SensorArrayConfig
from nacellewatch.monitors.sensor_array.consensus import Matrix
from nacellewatch.monitors.sensor_array.fbg import BREAKING_MICROSTRAIN, microstrain

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

VERSION = 1
NETWORK_FILE = "network.onnx"
SLOTS = 3
"""The time slots that the network sees."""
_FACTS_FILE = "array.json"
_ARRAYS_FILE = "array.npz"
_FITTED_KEYS = ("unit", "gauge_factor", "microstrain_per_k")
# With no unit to go by, only a filler such as -1000000 lies this many standard deviations out. A round figure.
_IMPOSSIBLE_DEVIATIONS = 500


@dataclass(frozen=True, eq=False)
class Scaling:
    """From readings to strain, and on to standard deviations from the healthy mean, in which all else works."""

    sensors: tuple[str, ...]
    """Without those that calibration dropped."""
    in_nm: bool
    gauge_factor: float
    reference: Matrix
    """The usual reading. Wavelengths become microstrain from here; other readings keep their unit."""
    temperature_reference: float
    strain_per_temperature: float
    centre: Matrix
    spread: Matrix

    def strain(self, readings: Signal, temperature: Signal | None) -> Matrix:
        """Temperature-compensated strain; NaN for a reading that no working sensor can give.

        Args:
            readings: Rows x sensors, in nm or in the sensors' own unit.
            temperature: One a row, in the unit of `temperature_signal`; None without one.
        """
        if self.in_nm:
            strain, most = microstrain(readings, self.reference, self.gauge_factor), BREAKING_MICROSTRAIN
        else:
            strain, most = readings - self.reference, _IMPOSSIBLE_DEVIATIONS * max(self.spread)
        return np.where(np.abs(strain) <= most, strain, np.nan) - self.thermal(temperature)

    def standard(self, readings: Signal, temperature: Signal | None) -> Matrix:
        """The z-score of the compensated strain.

        Args:
            readings: Rows x sensors, in nm or in the sensors' own unit.
            temperature: One a row, in the unit of `temperature_signal`; None without one.
        """
        return (self.strain(readings, temperature) - self.centre) / self.spread

    def physical(self, standard: Signal) -> Matrix:
        """Strain from z-scores: in microstrain from the reference for wavelengths, else in the unit of the readings.

        Args:
            standard: In standard deviations, with the sensors along the last axis.
        """
        return standard * self.spread + self.centre + (0 if self.in_nm else self.reference)

    def readings(self, standard: Signal, thermal: Signal) -> Matrix:
        """What the sensors would read, in their own unit: the inverse of `standard`.

        Args:
            standard: Rows x sensors, in standard deviations.
            thermal: The apparent strain from temperature, as a column.
        """
        strain = standard * self.spread + self.centre + thermal
        return self.reference + strain * (1e-6 * self.gauge_factor * self.reference if self.in_nm else 1)

    def thermal(self, temperature: Signal | None) -> Signal | float:
        """The apparent strain that temperature causes, as a column.

        Args:
            temperature: One a row, in the unit of `temperature_signal`; None without one.
        """
        if temperature is None:
            return 0.0
        return self.strain_per_temperature * np.nan_to_num(temperature - self.temperature_reference)[:, None]


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """The healthy covariance of an array and its prediction errors, in standard deviations."""

    scaling: Scaling
    rate_hz: float
    rows: int
    """How many healthy rows it was fitted on."""
    covariance: Matrix
    quick_covariance: Matrix
    """Of the changes within seconds, in which temperature has no part."""
    thermal_spread: float
    """The shift common to all sensors that predictions allow for, as strain; 0 if the array has none to spare."""
    reach: float
    """The highest load seen, as the size of a row's larger readings."""
    linear_error: Matrix
    """For each sensor, the error that held-out readings seldom pass, with the linear path alone."""
    error: Matrix
    """The same with the network."""
    network_weight: Matrix
    """0 to 1: how much of the network's correction held up on held-out rows."""

    def files(self, config: SensorArrayConfig) -> dict[str, bytes]:
        values = {**vars(self.scaling), **vars(self)}
        del values["scaling"]
        arrays = {key: value for key, value in values.items() if isinstance(value, np.ndarray)}
        facts = {key: value for key, value in values.items() if key not in arrays}
        facts |= {"version": VERSION, "config": {key: getattr(config, key) for key in _FITTED_KEYS}}
        return {_FACTS_FILE: json_file(facts), _ARRAYS_FILE: arrays_file(**arrays)}


def load_model(part: "Part", config: SensorArrayConfig) -> ArrayModel:
    """Read the model from its part of a bundle, and refuse one that was fitted with other settings."""
    values: dict[str, Any] = {**part.json(_FACTS_FILE, VERSION), **part.arrays(_ARRAYS_FILE)}
    try:
        values["sensors"] = tuple(values["sensors"])
        values["scaling"] = Scaling(**{field.name: values[field.name] for field in fields(Scaling)})
        model = ArrayModel(**{field.name: values[field.name] for field in fields(ArrayModel)})
        fitted = {key: values["config"][key] for key in _FITTED_KEYS}
    except KeyError as error:
        raise InputError(f"the calibration lacks {error}; calibrate again") from None
    for key, value in fitted.items():
        if value != getattr(config, key):
            raise InputError(f"calibrated with {key} = {value!r}, not {getattr(config, key)!r}; calibrate again")
    if unknown := set(model.scaling.sensors) - set(config.signals):
        raise InputError(f"calibrated with {min(unknown)!r}, which is not in signals; calibrate again")
    return model
