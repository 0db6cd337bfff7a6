import struct
import zlib
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nacellewatch.sources.hyperion import protocol
from nacellewatch.sources.iio.scans import Element, holes, record_type
from nacellewatch.sources.serial.protocols import (
    MAX_LINE_BYTES,
    FrameParser,
    LineParser,
    WitMotionParser,
    encode_frames,
)
from testbed.hyperion import hyperion_reply, hyperion_scan
from tests.sources.devices import witmotion_packet

CUTS = st.lists(st.integers(0, 600), max_size=12)
NOISE = st.binary(max_size=30)
COUNTS = st.integers(-32768, 32767)


def portions(data, cuts):
    return [data[first:stop] for first, stop in pairwise([0, *sorted(cuts), None])]


def parse(parser, data, cuts=()):
    """The scans, and how many are lost before which of them."""
    scans, gaps = [], {}
    for piece in portions(data, cuts):
        for run in parser.feed(piece):
            assert run.samples.shape[1]
            if run.gap:
                gaps[len(scans)] = run.lost
            scans += run.samples.T.tolist()
    return scans, gaps


PIECES = {
    LineParser: st.sampled_from([b"1,2,3\n", b"-.5e1, nan,7,\r\n", b"1,,\n", b"ok\n", b"1,2\n" * 9, b"1_0,2,3\n"]),
    FrameParser: st.builds(encode_frames, arrays(np.int16, (3, 2)), st.integers(0, 2**32 - 1)),
    WitMotionParser: st.builds(witmotion_packet, st.integers(0x50, 0x53), COUNTS, COUNTS, COUNTS, COUNTS),
}


@pytest.mark.parametrize("kind", PIECES)
@given(data=st.data(), cuts=CUTS)
def test_any_bytes_give_the_same_in_any_portions(kind, data, cuts):
    stream = b"".join(data.draw(st.lists(PIECES[kind] | NOISE, max_size=30)))
    whole, cut = kind(3), kind(3)
    np.testing.assert_equal(parse(cut, stream, cuts), parse(whole, stream))
    assert (cut.garbage, cut.slipped) == (whole.garbage, whole.slipped)


@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2)), st.sampled_from(["\n", "\r\n", "\r", ",\n"]), CUTS)
def test_lines_round_trip(scans, ending, cuts):
    text = "".join(f"{a!r}, {b!r}{ending}" for a, b in scans)
    assert parse(LineParser(2), text.encode(), cuts) == (list(map(list, scans)), {})


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=3),
    st.sampled_from(["{}\t{}", "{} {}", "x:{} y:{}", "ax: {}, ay: {}", "X={}\tY={}\t", ">a_1:{};a_2:{}"]),
    CUTS,
)
def test_lines_as_small_boards_print_them(scans, form, cuts):
    text = "retry:1 of:3\n" + "".join(form.format(*scan) + "\r\n" for scan in scans)
    assert parse(LineParser(2), text.encode(), cuts) == (list(map(list, scans)), {})


def test_labels_that_are_the_channels_names_go_by_name():
    assert parse(LineParser(2, ["y", "x"]), b"x:1 y:2 temp:25\ny:4 x:3\n") == ([[2, 1], [4, 3]], {})


def test_a_log_line_with_a_label_is_no_scan_and_a_torn_labelled_line_is_a_loss():
    assert parse(LineParser(1), b"1\n" * 3 + b"temp:25\n" * 10 + b"2\n")[0] == [[1]] * 3 + [[2]]
    parser = LineParser(2)
    assert parse(parser, b"x:1 y:2\n" * 3 + b"x:1 y\nbat:3 rssi:4\nx:5 y:6\n")[0] == [[1, 2]] * 3 + [[5, 6]]
    assert (parser.garbage, parser.slipped) == (2, 1)


def test_remarks_are_no_gap_and_no_loss():
    parser = LineParser(1)
    assert parse(parser, b"1\n" + b"# fw 1.2\nBoot 3 ok\n\xff\xfe\n,\n" * 20 + b"2\n") == ([[1], [2]], {})
    assert (parser.garbage, parser.slipped) == (80, 0)


def test_rare_damage_is_left_out_and_frequent_damage_is_a_gap():
    parser = LineParser(1)
    scans, gaps = parse(parser, (b"1\n" * 200 + b"1.2.3\n") * 50)
    assert (len(scans), gaps, parser.slipped) == (10_000, {}, 50)
    assert len(parse(LineParser(1), (b"1\n" * 10 + b"1.2.3\n") * 50)[1]) > 30


def test_a_line_without_end_takes_bounded_memory():
    parser = LineParser(1)
    for _ in range(100):
        assert parser.feed(b"7" * 10_000) == []
    assert len(parser._rest) <= MAX_LINE_BYTES + 1
    assert (parse(parser, b"77\n5\n")[0], parser.garbage) == ([[5]], 1)


@pytest.mark.parametrize(("first", "kept"), [(b"123", []), (b"e-3", []), (b"", []), (b"0.0123", [[0.0123]])])
def test_a_first_line_that_may_be_torn_is_kept_only_if_it_is_plausible(first, kept):
    parser = LineParser(1)
    parser.joined_midway()
    assert parse(parser, first + b"\n0.02\n-0.01\n")[0] == [*kept, [0.02], [-0.01]]
    assert parser.garbage == 0


@given(st.sampled_from(["<i2", "<i4", "<f4"]), st.integers(1, 5), st.integers(1, 3000), st.integers(0, 3000), CUTS)
def test_frames_round_trip_across_the_counters_wrap(dtype, channels, count, before_wrap, cuts):
    samples = np.random.default_rng(count).integers(-30000, 30000, (channels, count)).astype(dtype)
    assert parse(FrameParser(channels), encode_frames(samples, 2**32 - before_wrap), cuts) == (samples.T.tolist(), {})


@given(st.integers(0, 8 * 24 - 1))
def test_any_flipped_bit_costs_just_its_frame(bit):
    samples = np.arange(5000, dtype=np.int16)[None]
    damaged = bytearray(encode_frames(samples[:, 4:8], 4))
    damaged[bit // 8] ^= 1 << bit % 8
    scans, gaps = parse(FrameParser(1), encode_frames(samples[:, :4]) + damaged + encode_frames(samples[:, 8:], 8))
    assert (scans, gaps) == (np.delete(samples, range(4, 8), 1).T.tolist(), {4: 4})


def test_the_frame_in_the_manual():
    frame = bytes.fromhex("a55a 01 01 0200 0100 07000000 0100 feff 7e199262")
    assert encode_frames(np.array([[1], [-2]], np.int16), 7) == frame


def test_a_frame_of_a_newer_version_is_refused_by_name():
    body = bytes.fromhex("a55a 02 01 0100 0100 00000000 0100")
    parser = FrameParser(1)
    assert parser.feed(body + struct.pack("<I", zlib.crc32(body))) == []
    assert "version 2" in parser.refusal


@given(st.lists(st.tuples(COUNTS, COUNTS, COUNTS), max_size=20), st.integers(1, 10), CUTS)
def test_witmotion_round_trip_after_a_torn_packet(scans, torn, cuts):
    packets = [witmotion_packet(0x51, *scan, 0) + witmotion_packet(0x53, 1, 2, 3, 4) for scan in scans]
    data = witmotion_packet(0x52, 1, 2, 3, 4)[torn:] + b"".join(packets)
    assert parse(WitMotionParser(3), data, cuts) == ([[count / 2048 for count in scan] for scan in scans], {})


@given(st.lists(st.lists(st.lists(st.floats(1400, 1700), max_size=3), max_size=4), max_size=5), CUTS)
def test_hyperion_round_trip(scans, cuts):
    data = b"".join(hyperion_reply(hyperion_scan(k, *fibres), message=b"x" * k) for k, fibres in enumerate(scans))
    got, rest = [], b""
    for piece in portions(data, cuts):
        replies, rest = protocol.split_replies(rest + piece)
        got += [protocol.parse_scan(reply.content) for reply in replies]
    assert [(scan.number, list(zip(*protocol.peaks_of([scan])[2:], strict=True))) for scan in got] == [
        (k, [(fibre, peak) for fibre, peaks in enumerate(fibres, 1) for peak in peaks])
        for k, fibres in enumerate(scans)
    ]


@given(st.integers(0, 80), NOISE, st.integers(0, 30))
def test_damaged_hyperion_bytes_are_a_value_error_at_worst(position, noise, removed):
    data = hyperion_reply(hyperion_scan(1, [1530.0], [1540.0]))
    with suppress(ValueError):
        for reply in protocol.split_replies(data[:position] + noise + data[position + removed :])[0]:
            peaks = protocol.peaks_of([protocol.parse_scan(reply.content)])
            assert len(peaks.fibres) == len(peaks.wavelengths_nm)


@given(st.data(), st.sampled_from([8, 16, 32, 64]), st.booleans(), st.booleans())
def test_iio_types_against_plain_integers(data, storage, big, signed):
    bits = data.draw(st.integers(1, storage))
    shift, stored = data.draw(st.integers(0, storage - bits)), data.draw(st.integers(0, 2**storage - 1))
    expected = (stored >> shift) % 2**bits
    expected -= 2**bits if signed and expected >= 2 ** (bits - 1) else 0
    element = Element.parse(0, f"{'be' if big else 'le'}:{'s' if signed else 'u'}{bits}/{storage}>>{shift}")
    raw = np.frombuffer(stored.to_bytes(storage // 8, "big" if big else "little"), element.storage)
    assert element.counts(raw).tolist() == [expected]


@pytest.mark.parametrize("text", ["", "le:s17/16>>0", "le:s12/16>>5", "le:s16/16X4>>0", "le:s24/24>>0"])
def test_iio_types_that_are_refused(text):
    with pytest.raises(ValueError, match="not supported"):
        Element.parse(0, text)


@pytest.mark.parametrize(
    ("sizes", "offsets", "length"), [((16, 16, 16, 64), [0, 2, 4, 8], 16), ((8, 32, 8), [0, 4, 8], 12)]
)
def test_iio_records_are_aligned_and_padded(sizes, offsets, length):
    record = record_type([Element.parse(index, f"le:s{size}/{size}>>0") for index, size in enumerate(sizes)])
    assert ([record.fields[name][1] for name in record.names], record.itemsize) == (offsets, length)


def test_iio_stamps_show_holes_but_not_late_interrupts_or_fifo_batches():
    stamps_ms = np.arange(1, 101)
    stamps_ms[20:26] = 26
    stamps_ms[60:] += 7
    assert holes(stamps_ms * 10**6, 0, 1000) == {60: 7}
    assert holes(np.repeat([32, 64, 96], 32) * 10**6, 0, 1000) == {}
    assert holes(np.arange(11, 20) * 10**6, 0, 1000) == {0: 10}
