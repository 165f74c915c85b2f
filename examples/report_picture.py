"""Remake the README's picture: the top of a monitoring report on simulated readings.

    python examples/report_picture.py [docs/report.png]

It needs Playwright, and Chromium on PATH.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from fault_series import Planted, planted_series
from playwright.sync_api import sync_playwright

import gedopt

FAULTS = [
    Planted("S4", "bias", 1464, 2160, 0.3),
    Planted("S9", "drift", 300, 1100, -0.3),
    Planted("N2", "leak", 1150, 1350, 0.2),
]

if __name__ == "__main__":
    chromium = shutil.which("chromium") or sys.exit("There is no chromium on PATH.")
    picture = Path(sys.argv[1] if len(sys.argv) > 1 else "report.png")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        readings = Path(folder, "simulated.csv")
        planted_series(gedopt.Flowsheet.load("water"), FAULTS, rows=2160)[0].to_csv(readings)
        command = [sys.executable, "-m", "gedopt", "monitor", "water", readings, "-o", folder]
        subprocess.run(command, check=True)
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 968, "height": 800}, device_scale_factor=1.1)
        page.goto(Path(folder, "report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        trend = page.locator(".plot").nth(1).bounding_box()
        top = {"x": 0, "y": 0, "width": 968, "height": trend["y"] + trend["height"]}
        page.screenshot(path=picture, full_page=True, clip=top)
    print(f"Wrote {picture}.")
