"""Rebuilds console.png from the simulated farm: `python docs/console_picture.py`. Needs Chromium."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

SIZE = (1200, 1075)


def rebuild(target: Path, folder: Path) -> None:
    command = [sys.executable, "-m", "nacellewatch", "console", "--demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as console:
        try:
            url = re.findall(r"http://\S+", console.stdout.readline())[0]
            next(line for line in console.stderr if "listening to" in line)
            flags = ("--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--log-level=3")
            looks = ("--hide-scrollbars", "--disable-lcd-text", f"--window-size={SIZE[0]},{SIZE[1] + 200}")
            files = (f"--user-data-dir={folder}", f"--screenshot={folder / 'shot.png'}")
            subprocess.run(["chromium", *flags, *looks, *files, url], check=True, capture_output=True)
        finally:
            console.terminate()
    shot = Image.open(folder / "shot.png").convert("RGB").crop((0, 0, *SIZE))
    shot.quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        rebuild(Path(__file__).with_name("console.png"), Path(scratch))
