"""Finds the unit and scale of the readings, and drops the sensors that cannot vote."""

from dataclasses import replace

import numpy as np

from nacellewatch.bundle.part import same_unit
from nacellewatch.core.errors import InputError
from nacellewatch.monitors.sensor_array.config import MIN_SENSORS
from nacellewatch.monitors.sensor_array.consensus import Matrix
from nacellewatch.monitors.sensor_array.fbg import could_be_wavelength
from nacellewatch.monitors.sensor_array.model import Scaling
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.sensor_array.sample import ArraySample

# These limits are round figures, well clear of what working sensors do.
_NEARLY_ALL = 0.98  # A sensor is dead, or a duplicate, if this share of its readings say so.
_MAX_WAVELENGTH_SWING_NM = 10  # Between the quartiles. At 1550 nm, some 8,000 microstrain.
# Fillers and spikes lie further from the median than this many times the width of the bulk.
_WILD = 20
_NOTABLE_SHARE = 0.01  # More missing readings than this get a warning.


def screen_sensors(job: Job, sample: ArraySample) -> tuple[Scaling, Matrix]:
    """Drop dead and duplicate sensors, and standardise the rest.

    Args:
        job: Gives the config, and takes the warnings.
        sample: Raw readings.

    Returns:
        The scaling of the sensors that are kept, and their rows x slots x sensors in standard deviations.
    """
    names, readings = job.config.signals, sample.readings.astype(np.float64)
    in_nm = _in_nm(job, readings[:, 0])
    if in_nm:
        readings[~could_be_wavelength(readings)] = np.nan
    kept = _usable(job, readings[:, 0])
    readings = readings[..., kept]
    reference = np.nanmedian(readings[:, 0], axis=0)
    distance = np.abs(readings - reference)
    bulk = np.nanquantile(distance[:, 0], 0.95, axis=0)
    readings[distance > _WILD * np.maximum(bulk, np.median(bulk)) + np.where(bulk > 0, 0, np.inf)] = np.nan

    scaling = Scaling(
        tuple(names[sensor] for sensor in kept),
        in_nm,
        job.config.gauge_factor,
        reference,
        *_temperature_terms(job, sample),
        centre=np.zeros(len(kept)),
        spread=np.full(len(kept), np.inf),
    )
    temperature = None if sample.temperature is None else sample.temperature.ravel()
    strain = scaling.strain(readings.reshape(-1, len(kept)), temperature).reshape(readings.shape)
    for name, share in zip(scaling.sensors, np.isnan(strain[:, 0]).mean(axis=0), strict=True):
        if share > _NOTABLE_SHARE:
            job.warn(f"{name} is missing or impossible in {share:.0%} of the rows: it may be faulty already")
    spread = np.nanstd(strain[:, 0], axis=0)
    scaling = replace(scaling, centre=np.nanmean(strain[:, 0], axis=0), spread=np.where(spread > 0, spread, 1))
    return scaling, (strain - scaling.centre) / scaling.spread


def _in_nm(job: Job, readings: Matrix) -> bool:
    stated = [unit for unit in job.part({}, any_rate=True).units[: readings.shape[1]] if unit]
    columns = [column[np.isfinite(column) & (column != 0)] for column in readings.T]
    quartiles = np.array([np.quantile(column, (0.25, 0.5, 0.75)) for column in columns if len(column)]).reshape(-1, 3)
    in_band = could_be_wavelength(quartiles[:, 1])
    if job.config.unit == "nm" or (job.config.unit == "auto" and any(same_unit(unit, "nm") for unit in stated)):
        if len(in_band) and not in_band.any():
            if job.config.unit == "auto":  # Shifts of wavelength: as good as any other linear unit.
                return False
            raise InputError(f'unit = "nm", but readings near {quartiles[0, 1]:.4g} are no wavelengths of a grating')
        return True
    like_gratings = in_band & (quartiles[:, 2] - quartiles[:, 0] < _MAX_WAVELENGTH_SWING_NM)
    return job.config.unit == "auto" and bool(like_gratings.sum() > len(like_gratings) / 2)


def _usable(job: Job, readings: Matrix) -> list[int]:
    names, kept, dropped = job.config.signals, list[int](), []
    for sensor, column in enumerate(readings.T):
        values = column[~np.isnan(column)]
        twin = next((other for other in kept if _same(column, readings[:, other])), None)
        if len(values) < len(column) / 2:
            dropped.append(
                f"{names[sensor]} is dead (no possible reading in {np.isnan(column).mean():.0%} of the rows)"
            )
        elif np.mean(values == np.median(values)) >= _NEARLY_ALL:
            dropped.append(f"{names[sensor]} is dead (it always reads {np.median(values):.7g})")
        elif twin is not None:
            dropped.append(f"{names[sensor]} is a duplicate of {names[twin]}")
        else:
            kept.append(sensor)
    if len(kept) < MIN_SENSORS:
        reasons = "; ".join(dropped[:5]) + ("; and more" if len(dropped) > 5 else "")
        raise InputError(f"only {len(kept)} sensors work, and {MIN_SENSORS} are needed: {reasons}")
    for reason in dropped:
        job.warn(f"{reason}: dropped, and not watched until the next calibration")
    return kept


def _same(one: Matrix, other: Matrix) -> bool:
    """Equal but for an offset. Two real sensors never share their noise."""
    step = max(len(one) // 1000, 1)
    difference = (one - other)[::step]
    difference = difference[~np.isnan(difference)]
    if len(difference) < 10:
        return False
    rounding = np.spacing(np.float32(np.nanmedian(np.abs(one[::step]))))
    return bool(np.mean(np.abs(difference - np.median(difference)) <= rounding) >= _NEARLY_ALL)


def _temperature_terms(job: Job, sample: ArraySample) -> tuple[float, float]:
    """The usual temperature, and the apparent strain of one unit more."""
    if sample.temperature is None:
        return 0.0, 0.0
    values = sample.temperature[:, 0]
    if np.isnan(values).all():
        raise InputError(f"{job.config.temperature_signal!r} has no value at the times of the array's rows")
    usual = np.nanmedian(values)
    if could_be_wavelength(usual):
        return float(usual), 1e6 / (job.config.gauge_factor * float(usual))
    return float(usual), job.config.microstrain_per_k
