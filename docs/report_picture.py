"""Rebuilds report.png from the simulated turbine: `python docs/report_picture.py`. Needs Chromium."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageChops

SCENES = ("temperature", "pitch", "drivetrain")
WIDTH, MARGIN = 1100, 20
# The whole page is many screens long, so each monitor keeps only its most telling panels.
ABRIDGED = """<style>
.table, .lines, footer, details:not([open]), [data-panel=trends], [data-panel=bands],
[data-panel=angles] + [data-panel=waveform] { display: none; }
</style>"""


def rebuild(target: Path, folder: Path) -> None:
    def run(*command: object) -> None:
        subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.DEVNULL)

    nacellewatch = (sys.executable, "-m", "nacellewatch")
    run(*nacellewatch, "simulate", "turbine", *(f"--scene={scene}" for scene in SCENES))
    run(*nacellewatch, "replay", "--config", "turbine/config.toml", "turbine/logs", "--report", "report.html")
    page = folder / "report.html"
    page.write_text(page.read_text("utf-8").replace("</head>", f"{ABRIDGED}</head>"), "utf-8")
    flags = ("--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars")
    looks = ("--disable-lcd-text", f"--window-size={WIDTH},3000", "--log-level=3")
    run("chromium", *flags, *looks, f"--user-data-dir={folder}", f"--screenshot={folder / 'shot.png'}", page.as_uri())

    shot = Image.open(folder / "shot.png").convert("RGB")
    *_, bottom = ImageChops.difference(shot, Image.new("RGB", shot.size, shot.getpixel((0, 0)))).getbbox()
    shot.crop((0, 0, WIDTH, bottom + MARGIN)).quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        rebuild(Path(__file__).with_name("report.png"), Path(scratch))
