name: Refinery
description: A crude unit between its tanks. Diesel runs to one tank while the other is shipped.
unit: t/h
key_figures: [loss_percent, diesel_yield]
streams:
  pipeline:
    {to: TK101, tag: FQ-001, totaliser: {rollover: 1e6}, sigma: 0.15%, repeatability: 0.05%,
     fiscal: true, nominal: 500, description: Crude received}
  charge:
    {from: TK101, to: CDU, tag: FI-100, unit: m3/h, density: crude_density, sigma: 0.7%,
     repeatability: 0.2%, nominal: 500}
  gas: {from: CDU, tag: FI-110, sigma: 3%, repeatability: 1%, nominal: 10}
  flare: {from: CDU, value: 0.8, sigma: 0.2, description: Estimated from the valve curve}
  naphtha:
    {from: CDU, to: TK301, tag: FI-120, unit: m3/h, density: naphtha_density, sigma: 1%,
     repeatability: 0.3%, nominal: 110}
  diesel:
    {from: CDU, to: header, tag: FI-130, unit: m3/h, density: diesel_density, sigma: 1%,
     repeatability: 0.3%, nominal: 175}
  residue: {from: CDU, tag: FI-140, sigma: 0.5%, repeatability: 0.2%, nominal: 202}
  loss: {from: CDU, description: What no meter accounts for}
  to_201: {from: header, to: TK201, open: XV-201}
  to_202: {from: header, to: TK202, open: XV-202}
  ship_201: {from: TK201, batch: true, sigma: 0.1%, nominal: 87.5}
  ship_202: {from: TK202, batch: true, sigma: 0.1%, nominal: 87.5}
  naphtha_out: {from: TK301, tag: FI-310, sigma: 0.3%, repeatability: 0.1%, nominal: 110}
nodes:
  TK101:
    description: Crude
    inventory:
      {tag: LI-101, unit: m, sigma: 0.003, strapping: tk101.csv, density: crude_density,
       nominal: 40000}
  TK201:
    description: Diesel
    inventory:
      {tag: LI-201, unit: m, sigma: 0.003, density: 840, nominal: 20000,
       strapping: [[0, 0], [1, 2300], [20, 49800]]}
  TK202:
    description: Diesel
    inventory:
      {tag: LI-202, unit: m, sigma: 0.003, density: 840, nominal: 20000,
       strapping: [[0, 0], [1, 2300], [20, 49800]]}
  TK301:
    description: Naphtha
    inventory:
      {tag: LI-301, unit: mm, sigma: 3, density: 720, nominal: 8000,
       strapping: [[0, 0], [18000, 21600]]}
variables:
  crude_density: {tag: Crude density, unit: kg/m3, sigma: 1, hold: 24h, nominal: 860}
  naphtha_density: {tag: Naphtha density, unit: kg/m3, sigma: 1, hold: 24h, nominal: 720}
  diesel_density: {tag: Diesel density, unit: kg/m3, sigma: 1, hold: 24h, nominal: 840}
  loss_percent: {unit: "%", description: Loss on crude}
  diesel_yield: {unit: "%", description: Diesel on crude}
equations:
  - loss_percent = 100 * loss / charge
  - diesel_yield = 100 * diesel / charge
