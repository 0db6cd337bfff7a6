"""What is particular to one driver."""

import os
import shutil
import struct
import sys

import daqhats
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch.core.errors import InputError
from nacellewatch.core.registry import DRIVERS
from nacellewatch.sources.base import LibraryMissingError, OpenError, ReadError
from nacellewatch.sources.mcc172 import driver as mcc172
from nacellewatch.sources.modbus.config import Tag
from nacellewatch.sources.modbus.driver import decode
from testbed.hyperion import hyperion_reply, hyperion_scan
from tests.sources.boards import Mcc, Ni
from tests.sources.devices import Iio, joined, read_scans
from tests.sources.servers import Hyperion, ModbusTcp

DAQ = {"channels": ["a"], "rate_hz": 25600, "sensitivity_mv_per_g": 100}
NI, MCC = DAQ | {"driver": "nidaqmx", "inputs": ["NoSuchDevice/ai0"]}, DAQ | {"driver": "mcc172"}
SERIAL = {"driver": "serial", "port": "tty", "rate_hz": 100, "channels": ["a", "b"]}
MODBUS = {"driver": "modbus", "host": "plc", "tags": {"a": {"address": 1}}}
FBG = {"driver": "hyperion", "host": "fbg", "rate_hz": 10}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (SERIAL | {"scale": [1, 2, 3]}, "scale has 3 entries for 2 channels"),
        (SERIAL | {"scale": 0}, "should not be 0"),
        (SERIAL | {"unit": ["g", "g", "g"]}, "unit has 3 entries"),
        (SERIAL | {"channels": ["a", "a"]}, "only once"),
        (SERIAL | {"protocol": "witmotion"}, "three names"),
        (SERIAL | {"driver": "seriel"}, "did you mean 'serial'"),
        (NI | {"inputs": ["Dev1/ai0:3"]}, "no ranges"),
        (MCC | {"inputs": [0, 1]}, "inputs has 2 entries"),
        (MCC | {"rate_hz": 100_000}, "51200"),
        (MODBUS | {"port": "/dev/ttyS0"}, "for TCP, or"),
        (MODBUS | {"baud": 9600}, "baud is for a serial port"),
        (MODBUS | {"channels": ["b"]}, "entries of tags: a"),
        (MODBUS | {"tags": [1]}, "tags should be a table"),
        (MODBUS | {"tags": {"a": {"address": 65535, "type": "int32"}}}, "past the last register"),
        (MODBUS | {"tags": {"a": {"adress": 1}}}, "did you mean 'address'"),
        (FBG | {"gratings": {"a": {"window_nm": [1530, 1535]}, "b": {"window_nm": [1534, 1540]}}}, "overlap"),
    ],
)
def test_mistakes_in_the_config_are_named(configure, table, words):
    with pytest.raises(InputError, match=words):
        configure(table)


@pytest.mark.parametrize(("table", "package", "extra"), [(NI, "nidaqmx", "ni"), (MCC, "daqhats", "mcc")])
def test_a_missing_library_is_its_own_error(configure, monkeypatch, table, package, extra):
    source = DRIVERS.load(table["driver"])(configure(table))
    with pytest.raises(LibraryMissingError, match=r"not installed"):  # The real package, without its C library.
        source.open()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(LibraryMissingError, match=rf"pip install '\.\[{extra}\]'"):
        source.open()


def test_ni_sets_range_sensitivity_and_current_and_reports_overload(plug, source_for):
    device = plug(Ni, overloaded_chans=["Dev1/ai0"])
    source = source_for(device)
    source.open()
    accelerometer, voltage = device.inputs
    assert [accelerometer[key] for key in ("max_val", "sensitivity", "current_excit_val")] == [50, 100, 0.002]
    assert (voltage["max_val"], "sensitivity" in voltage) == (5, False)
    device.emit(1)
    assert read_scans(source, 1)[0].units == ("g", "V")
    assert source.warning == "overload on Dev1/ai0"


def test_mcc_powers_only_the_accelerometer(plug, source_for):
    device = plug(Mcc)
    source_for(device).open()
    assert (device.iepe, device.sensitivity) == ({1: 1, 0: 0}, {1: 100, 0: 1000})


def test_mcc_leaks_no_descriptor_while_the_board_does_not_answer(plug, source_for, monkeypatch, tmp_path):
    def leaking_open(address):
        os.open(tmp_path / "spidev0.0", os.O_RDWR | os.O_CREAT)
        raise daqhats.HatError(address, "Board not responding.")

    source = source_for(plug(Mcc))
    monkeypatch.setattr(daqhats, "mcc172", leaking_open)
    monkeypatch.setattr(mcc172, "_SPI_DEVICES", str(tmp_path / "spidev"))
    with (tmp_path / "spidev0.1").open("w") as another_boards:
        for _ in range(3):
            with pytest.raises(OpenError, match="not responding"):
                source.open()
        assert mcc172._spi_descriptors() == {another_boards.fileno()}


def test_mcc_names_a_lock_file_that_it_cannot_use(plug, source_for, monkeypatch, tmp_path):
    monkeypatch.setattr(mcc172, "_LOCK_FOLDER", tmp_path)
    (tmp_path / ".mcc_spi_lockfile").mkdir()  # Which not even root can open for writing.
    with pytest.raises(OpenError, match=r"lock file .*mcc_spi_lockfile"):
        source_for(plug(Mcc)).open()


def test_iio_scales_a_differential_input_and_sets_the_watermark(plug, source_for):
    device = plug(Iio)
    for file in list((device.folder / "buffer0").glob("in_accel_z_*")):
        file.rename(file.with_name(file.name.replace("accel_z", "voltage0-voltage1")))
    for name, text in {"in_voltage-voltage_scale": "0.5", "in_voltage_scale": "7", "buffer0/watermark": "1"}.items():
        (device.folder / name).write_text(text)
    source = source_for(device, inputs=["voltage0-voltage1", "accel_x"])
    source.open()
    device.emit(5)
    assert joined(read_scans(source, 5))[0].tolist() == [0, 0.5, 1, 1.5, 2]
    assert (source.warning, (device.folder / "buffer0/watermark").read_text()) == (None, "22")


def test_iio_says_when_the_kernel_gives_no_scale_or_no_buffer(plug, source_for):
    device = plug(Iio)
    (device.folder / "in_accel_scale").unlink()
    source = source_for(device)
    source.open()
    assert "raw counts" in source.warning
    source.close()
    shutil.rmtree(device.folder / "buffer0")
    with pytest.raises(OpenError, match="has no buffer"):
        source.open()


def test_iio_sets_trigger_and_clock_and_stops_the_buffer(plug, source_for):
    device = plug(Iio)
    source = source_for(device)
    source.open()
    assert (device.folder / "trigger/current_trigger").read_text() == "adxl-dev3"
    assert (device.folder / "current_timestamp_clock").read_text() == "monotonic\n"
    assert source.config.units == ("m/s2", "m/s2")
    source.close()
    assert (device.folder / "buffer0/enable").read_text() == "0"


def test_iio_takes_the_rate_of_a_timer_trigger(plug, source_for):
    device = plug(Iio)
    timer = device.folder.with_name("trigger2")
    timer.mkdir()
    (timer / "name").write_text("timer\n")
    (timer / "sampling_frequency").write_text("100\n")
    source = source_for(device, trigger="timer")
    source.open()
    assert source.clock.rate_hz == 450


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"device": "adxl3"}, "present: bmp280, adxl"),
        ({"inputs": ["accel_x", "acel_y"]}, "did you mean 'accel_y'"),
        ({"trigger": "timer"}, "no IIO trigger 'timer'"),
    ],
)
def test_iio_names_what_there_is(plug, source_for, change, words):
    with pytest.raises(OpenError, match=words):
        source_for(plug(Iio), **change).open()


def test_a_lost_or_split_grating_is_nan_and_shifts_no_other(plug, source_for):
    device = plug(Hyperion)
    source = source_for(device, gratings={"a": {"window_nm": [1529, 1539]}, "b": {"window_nm": [1539, 1549]}})
    source.open()
    for number, peaks in enumerate([[1530, 1540], [1541], [1530, 1531, 1542], []]):
        device.write(hyperion_reply(hyperion_scan(3 * number, peaks, [1535])))
    expected = [[1530, np.nan, np.nan, np.nan], [1540, 1541, 1542, np.nan]]
    np.testing.assert_array_equal(joined(read_scans(source, 4)), expected)
    assert device.commands["#SetPeakDataStreamingDivider"] == "3"


def test_hyperion_refusals_and_foreign_bytes(plug, source_for):
    device = plug(Hyperion, refused="#EnablePeakDataStreaming")
    source = source_for(device)
    with pytest.raises(OpenError, match="#EnablePeakDataStreaming is refused: Some words"):
        source.open()
    source.close()
    device.refused = None
    source.open()
    device.write(b"HTTP/1.1 400 Bad Request\r\n")
    with pytest.raises(ReadError, match="not the Hyperion protocol"):
        read_scans(source, 1)


@given(st.data(), st.sampled_from(["int16", "uint16", "int32", "uint32", "float32", "float64"]), st.booleans())
def test_modbus_types_against_struct(data, kind, little):
    code = ">" + np.dtype(kind).char
    raw = data.draw(st.binary(min_size=struct.calcsize(code), max_size=struct.calcsize(code)))
    words = list(struct.unpack(f">{len(raw) // 2}H", raw))
    tag = Tag(address=0, type=kind, word_order="little" if little else "big", scale=0.5, offset=-3)
    np.testing.assert_equal(decode(tag, words[::-1] if little else words), struct.unpack(code, raw)[0] * 0.5 - 3)


def test_modbus_neighbours_share_a_request(plug, source_for):
    device = plug(ModbusTcp, holding=[0, 0, 0x0000, 0x44E1, 0x8000, 9, 0xFFFF], input=[0, 215])
    tags = {
        "rpm": {"address": 2, "type": "float32", "word_order": "little", "unit": "rpm"},
        "oil": {"address": 1, "table": "input", "scale": 0.1},
        "broken": {"address": 4, "missing": -32768},
        "power": {"address": 6},
    }
    source = source_for(device, tags=tags, channels=list(tags))
    source.open()
    assert device.requests == [(2, 3), (6, 1), (1, 1)]
    block = read_scans(source, 1)[0]
    np.testing.assert_array_equal(block.samples[:, 0], [1800, 21.5, np.nan, -1])
    assert block.units == ("rpm", None, None, None)


def test_one_wrong_modbus_address_leaves_the_other_tags(plug, source_for):
    device = plug(ModbusTcp, input=[5])
    tags = {"a": {"address": 0, "table": "input"}, "b": {"address": 1, "table": "input", "type": "float64"}}
    source = source_for(device, tags=tags)
    source.open()
    np.testing.assert_array_equal(read_scans(source, 1)[0].samples[:, 0], [5, np.nan])
    assert source.warning == "b: no such address"
    with pytest.raises(OpenError, match="a: no such address"):
        source_for(device, tags={"a": {"address": 900}}, channels=["a"]).open()


def test_a_modbus_server_that_hangs_up_between_polls_costs_nothing(plug, source_for):
    device = plug(ModbusTcp)
    source = source_for(device)
    source.open()
    device.unplug()
    device.plug()
    assert np.isfinite(joined(read_scans(source, 2))).all()


def test_a_silent_device_on_the_bus_is_not_waited_for_at_every_poll(plug, source_for, monkeypatch):
    source = source_for(plug(ModbusTcp), tags={"a": {"address": 0}, "b": {"address": 0, "device_id": 9}})
    source.open()
    asked, ask = [], source._link.ask
    monkeypatch.setattr(source._link, "ask", lambda query: asked.append(query.device_id) or ask(query))
    a, b = joined(read_scans(source, 3))
    assert (np.isfinite(a).all(), np.isnan(b).all(), set(asked)) == (True, True, {1})
    assert source.warning == "b: no answer from device 9"
