"""Fits a `sensor_array` on healthy logs. No fault labels are needed."""

from nacellewatch.bundle import Part
from nacellewatch.monitors.sensor_array.model import NETWORK_FILE
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.sensor_array.health import warn_of_faults
from nacellewatch_calibration.sensor_array.linear import fit_linear
from nacellewatch_calibration.sensor_array.sample import draw_sample
from nacellewatch_calibration.sensor_array.screening import screen_sensors


def fit(job: Job, network: bool = True) -> Part:
    """Fit an array's scaling, covariance, limits and network.

    Without `network`, only the linear path is fitted, which needs no PyTorch.
    """
    sample = draw_sample(job)
    scaling, slots = screen_sensors(job, sample)
    job.progress(f"{len(scaling.sensors)} sensors, {sample.total_rows} rows at {sample.rate_hz:.4g} Hz")
    model, clean = fit_linear(scaling, slots, sample)
    warn_of_faults(job, model, slots[:, 0], clean)
    files, scores = {}, {"sensors": float(len(scaling.sensors)), "rows": float(sample.total_rows)}
    if network:
        from nacellewatch_calibration.sensor_array.training import train_network

        model, files[NETWORK_FILE], errors = train_network(job, model, slots[clean])
        scores |= errors
    # Interrogators keep no exact rate, and the model needs none: the monitor checks it loosely.
    return job.part(files | model.files(job.config), scores, any_rate=True)
