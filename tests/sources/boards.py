"""Doubles of NI-DAQmx and daqhats, held to the signatures of the real packages."""

import inspect
from types import SimpleNamespace

import daqhats
import nidaqmx
import nidaqmx.stream_readers
import numpy as np
from nidaqmx.errors import DaqError, DaqReadError
from nidaqmx.task import InStream, Timing
from nidaqmx.task.collections import AIChannelCollection

from tests.sources.devices import Device


class HeldTo:
    """Lets through only what the vendor's class has, and calls only as its signatures allow, defaults filled in."""

    def __init__(self, real, double):
        self._real, self._double = real, double

    def __getattr__(self, name):
        real, double = getattr(self._real, name), getattr(self._double, name)
        if not callable(real):
            return double

        def call(*args, **kwargs):
            bound = inspect.signature(real).bind(None, *args, **kwargs)
            bound.apply_defaults()
            return double(**{key: value for key, value in bound.arguments.items() if key != "self"})

        return call


class Board(Device):
    """A digitiser with a buffer that can run over."""

    counts_losses, plugged, running, overrun = False, False, False, False

    def plug(self):
        self.plugged, self.waiting = True, []

    def unplug(self):
        self.plugged = self.running = False

    def send(self, counts, first):
        self.waiting.extend(counts.T.astype(float))

    def lose(self, scans):
        super().lose(scans)
        self.overrun = True

    def take(self, count):
        return np.array([self.waiting.pop(0) for _ in range(count)]).reshape(count, len(self.channels))


class Ni(Board):
    rate_hz = samp_clk_rate = 51200 / 3
    overloaded_chans = ()

    def __init__(self, folder, patch):
        self.config = {"driver": "nidaqmx", "inputs": ["Dev1/ai0", "Dev1/ai1"], "rate_hz": 17000}
        self.config["sensitivity_mv_per_g"] = [100, 0]
        self.ai_channels, self.timing = HeldTo(AIChannelCollection, self), HeldTo(Timing, self)
        self.in_stream, self.inputs = HeldTo(InStream, self), []
        task, reader = nidaqmx.Task, nidaqmx.stream_readers.AnalogMultiChannelReader
        patch.setattr(nidaqmx, "Task", lambda: HeldTo(task, self))
        patch.setattr(nidaqmx.stream_readers, "AnalogMultiChannelReader", lambda stream: HeldTo(reader, self))

    def add_ai_accel_chan(self, **settings):
        if not self.plugged:
            raise DaqError("Device identifier is invalid.", -200220, f"_unnamedTask<{id(settings)}>")
        self.inputs.append(settings)

    add_ai_voltage_chan = add_ai_accel_chan

    def cfg_samp_clk_timing(self, sample_mode, **_):
        assert sample_mode == nidaqmx.constants.AcquisitionType.CONTINUOUS

    def start(self):
        assert not self.running
        self.running, self.overrun = True, False

    def stop(self):
        self.running = False

    close = stop

    @property
    def avail_samp_per_chan(self):
        if not self.plugged or not self.running:
            raise DaqError("Device cannot be accessed.", -201003)
        return len(self.waiting) + self.overrun

    @property
    def overloaded_chans_exist(self):
        return bool(self.overloaded_chans)

    @property
    def open_current_loop_chans_exist(self):
        raise DaqError("Specified property is not supported by the device.", -200452)

    def read_many_sample(self, data, number_of_samples_per_channel, timeout):
        assert (data.shape, data.dtype, data.flags.c_contiguous) == ((2, number_of_samples_per_channel), float, True)
        if self.overrun:
            raise DaqReadError("The application is not able to keep up.", -200279, 0)
        data[:] = self.take(number_of_samples_per_channel).T
        return number_of_samples_per_channel


class Mcc(Board):
    rate_hz, active = 51200 / 3, False

    def __init__(self, folder, patch):
        self.config = {"driver": "mcc172", "inputs": [1, 0], "rate_hz": 20000, "sensitivity_mv_per_g": [100, 0]}
        self.iepe, self.sensitivity, self._real = {}, {}, daqhats.mcc172
        patch.setattr(daqhats, "mcc172", self._open)

    def _open(self, address):
        self._answer()
        return HeldTo(self._real, self)

    def _answer(self):
        if not self.plugged:
            self.active = False
            raise daqhats.HatError(0, "Board not responding.")

    def iepe_config_write(self, channel, mode):
        self.iepe[channel] = mode

    def a_in_sensitivity_write(self, channel, value):
        self.sensitivity[channel] = value

    def a_in_clock_config_write(self, clock_source, sample_rate_per_channel):
        self._rate_hz, self._polls = self._real.a_in_scan_actual_rate(sample_rate_per_channel), 0

    def a_in_clock_config_read(self):
        self._polls += 1
        ready = self._polls > 2
        return SimpleNamespace(sample_rate_per_channel=self._rate_hz if ready else 0, synchronized=ready)

    def a_in_scan_start(self, channel_mask, samples_per_channel, options):
        assert (self.active, channel_mask, options) == (False, 3, daqhats.OptionFlags.CONTINUOUS)
        self.active, self.running, self.overrun = True, True, False

    def a_in_scan_read_numpy(self, samples_per_channel, timeout):
        self._answer()
        assert samples_per_channel < 0
        data = self.take(len(self.waiting))[:, ::-1].ravel()  # The board's order, not the config's.
        return SimpleNamespace(running=self.running, hardware_overrun=False, buffer_overrun=self.overrun, data=data)

    def a_in_scan_stop(self):
        self._answer()
        self.running = False

    def a_in_scan_cleanup(self):
        self.active = False
