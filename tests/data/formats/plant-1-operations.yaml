unit: t/h
key_figures: [loss_percent]
streams:
  pipe:   {to: crude, tag: FQ-1, totaliser: true, uncertainty: 0.3%, fiscal: true}
  charge: {from: crude, to: unit, tag: FI-2, unit: m3/h, density: rho, sigma: 0.7%, repeatability: 0.2%}
  flare:  {from: unit, value: 0.4, sigma: 0.2, description: Estimated from the valve curve}
  loss:   {from: unit}
  oil:    {from: unit, to: header, tag: FI-4, sigma: 1%}
  to_a:   {from: header, to: A, open: XV-A}
  to_b:   {from: header, to: B, open: [2026-03-16..2026-03-31]}
  ship:   {from: A, batch: true, sigma: 0.2%}
nodes:
  crude: {inventory: {tag: W-1, sigma: 10}}
  A: {inventory: {tag: LI-A, unit: m, sigma: 0.003, strapping: [[0, 0], [2, 7000], [20, 79000]], density: 840}}
  B: {inventory: {tag: LI-B, unit: m, sigma: 0.003, strapping: plant-1-tank.csv, density: 840}}
variables:
  rho: {tag: Density, unit: kg/m3, sigma: 1, hold: 24h}
  loss_percent: {}
equations:
  - loss_percent = 100 * loss / charge
