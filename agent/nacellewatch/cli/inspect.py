from pathlib import Path

from nacellewatch.cli.options import JsonOption


def inspect(file: Path, as_json: JsonOption = False) -> None:
    """Show how a recording is read."""
    import json

    from nacellewatch.recordings import open_recording
    from nacellewatch.recordings.channels import load_channel

    channels = [load_channel(file, name) for stream in open_recording(file) for name in stream.names]
    rows = [
        {"name": c.name, "unit": c.unit, "samples": len(c.samples), "rate_hz": c.rate_hz}
        | {"min": float(c.samples.min()), "max": float(c.samples.max())}
        for c in channels
    ]
    print(json.dumps({"channels": rows}) if as_json else "\n".join(map(str, rows)))
