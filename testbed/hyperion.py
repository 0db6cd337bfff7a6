"""The messages that a Hyperion interrogator sends."""

import struct


def hyperion_reply(content=b"", status=0, message=b""):
    return struct.pack("<BBHI", status, 0, len(message), len(content)) + message + content


def hyperion_scan(number, *fibres):
    counts, peaks = [*map(len, fibres), *[0] * (16 - len(fibres))], [peak for fibre in fibres for peak in fibre]
    return struct.pack(f"<HHIQII16H{len(peaks)}d", 56, 1, 0, number, 0, 0, *counts, *peaks)


def answer_commands(line, commands, refused=lambda command: False):
    """Until the line is closed, as one whose laser scans at 1000 Hz. Each command's argument is put into `commands`."""
    with line.makefile("rb") as file:
        while header := file.read(8):
            command, argument = (file.read(size).decode() for size in struct.unpack("<BBHI", header)[2:])
            commands[command] = argument
            content = struct.pack("<i", 1000) if command == "#GetLaserScanSpeed" else b""
            line.sendall(hyperion_reply(content, refused(command), b"Some words."))
