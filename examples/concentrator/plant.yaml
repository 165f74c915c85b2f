name: Copper and gold concentrator
description: Dry tonnes in each shift of twelve hours. Concentrate is stocked, and shipped weekly.
unit: t
nonnegative: true
components: [Cu, Au]
key_figures: [conc.Cu.recovery, conc.Au.recovery, conc.Cu]
streams:
  feed:
    {to: flotation, tag: Feed wet, moisture: feed_moisture, sigma: 1%, repeatability: 0.5%,
     nominal: 6000,
     assays: {Cu: {tag: Feed Cu, unit: "%", sigma: 4%, nominal: 0.6},
              Au: {tag: Feed Au, unit: g/t, sigma: 8%, nominal: 0.45}}}
  conc:
    {from: flotation, to: pile, tag: Conc wet, moisture: conc_moisture, sigma: 3%,
     repeatability: 2%, nominal: 129,
     assays: {Cu: {tag: Conc Cu, unit: "%", sigma: 1.5%, nominal: 26},
              Au: {tag: Conc Au, unit: g/t, sigma: 4%, nominal: 15.7}}}
  tail:
    {from: flotation,
     assays: {Cu: {tag: Tail Cu, unit: "%", sigma: 7%, nominal: 0.042},
              Au: {tag: Tail Au, unit: g/t, sigma: 10%, nominal: 0.115}}}
  ship:
    {from: pile, batch: true, sigma: 0.3%, nominal: 129,
     assays: {Cu: {tag: Ship Cu, unit: "%", sigma: 0.5%},
              Au: {tag: Ship Au, unit: g/t, sigma: 2%}}}
nodes:
  pile:
    mixed: true
    description: Concentrate shed
    inventory:
      {tag: Survey, sigma: 2%, nominal: 2500,
       assays: {Cu: {tag: Stock Cu, unit: "%", sigma: 2%, nominal: 26},
                Au: {tag: Stock Au, unit: g/t, sigma: 5%, nominal: 15.7}}}
variables:
  feed_moisture: {tag: Feed H2O, unit: "%", sigma: 0.3, nominal: 3}
  conc_moisture: {tag: Conc H2O, unit: "%", sigma: 0.4, nominal: 9}
