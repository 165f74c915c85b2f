"""The page of `gedopt account`."""

import re

from gedopt import simulate

PLANT = """
unit: t/h
key_figures: [top_yield]
streams:
  feed: {to: N, sigma: 1, nominal: 100}
  top: {from: N, sigma: 1, nominal: 60}
  bottom: {from: N, sigma: 1, nominal: 40}
variables:
  top_yield: {unit: "%", description: Top on feed}
equations:
  - top_yield = 100 * top / feed
"""


def test_a_key_figure_is_titled_by_its_description(cli, tmp_path):
    plant, readings = tmp_path / "plant.yaml", tmp_path / "readings.csv"
    plant.write_text(PLANT, encoding="utf-8")
    simulate(plant, 24, step="1h").readings.to_csv(readings)
    cli("account", plant, readings, "-o", tmp_path / "books")
    page = (tmp_path / "books" / "report.html").read_text(encoding="utf-8")
    assert re.search(r"Top on feed\s*<small>top_yield</small>", page)
