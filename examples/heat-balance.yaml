# An invented crude preheater. Equations take each number in its variable's own unit.
name: Crude preheater
unit: kg/s
nonnegative: true
streams:
  crude_in:    {to: tubes}
  crude_out:   {from: tubes, tag: FI-11, sigma: 2%}
  residue_in:  {to: shell, tag: FI-20, sigma: 2%}
  residue_out: {from: shell}
variables:
  volume:   {tag: FI-10, unit: m3/h, sigma: 1%, nominal: 340}
  density:  {tag: DI-10, unit: kg/m3, sigma: 3, nominal: 847}
  cold_in:  {tag: TI-10, unit: degC, sigma: 0.5, nominal: 120}
  cold_out: {tag: TI-11, unit: degC, sigma: 0.5, nominal: 165}
  hot_in:   {tag: TI-20, unit: degC, sigma: 0.5, nominal: 280}
  hot_out:  {tag: TI-21, unit: degC, sigma: 0.5, nominal: 200}
  duty:     {unit: kW}
  UA:       {unit: kW/K}
  effectiveness: {}
equations:
  - crude_in = volume * density / 3600
  - duty = crude_in * 2.2 * (cold_out - cold_in)
  - duty = residue_in * 2.5 * (hot_in - hot_out)
  # Key figures: each is defined by one equation, and comes out with its uncertainty.
  - UA = duty * log((hot_in - cold_out) / (hot_out - cold_in)) / (hot_in - cold_out - hot_out + cold_in)
  - effectiveness = (hot_in - hot_out) / (hot_in - cold_in)
