name: Feedwater train
description: From the deaerator through a heater to the steam generator, whose power is wanted.
unit: kg/s
key_figures: [power]
streams:
  condensate: {to: deaerator, tag: FT-COND, uncertainty: 1%, repeatability: 0.3%}
  lp_steam: {to: deaerator, tag: FT-LP, uncertainty: 3%, repeatability: 1%, nominal: 230}
  extraction: {to: heater, description: Steam that heats the feedwater}
  drain: {from: heater, to: deaerator, tag: FT-DRN, uncertainty: 3%, repeatability: 1%}
  feedwater: {from: deaerator, to: header, tag: FT-FW, uncertainty: 1.5%, repeatability: 0.4%}
  line_a:
    {from: header, to: generator, tag: FT-FWA, unit: t/h, uncertainty: 1%, repeatability: 0.3%,
     nominal: 750}
  line_b:
    {from: header, to: generator, tag: FT-FWB, unit: m3/h, density: rho, uncertainty: 1%,
     repeatability: 0.3%, nominal: 750}
  steam: {from: generator, tag: FT-ST, uncertainty: 2%, repeatability: 0.5%}
  blowdown: {from: generator, tag: FT-BD, uncertainty: 5%, repeatability: 2%, nominal: 10}
variables:
  p_feed: {tag: PT-FW, unit: barg, uncertainty: 0.5, repeatability: 0.2, nominal: 79}
  p_steam: {tag: PT-ST, unit: barg, uncertainty: 0.3, repeatability: 0.1, nominal: 67}
  p_shell: {tag: PT-HX, unit: MPa, uncertainty: 0.02, repeatability: 0.01, nominal: 2.7}
  T_cold: {tag: TT-DEA, unit: degC, uncertainty: 1, repeatability: 0.3, nominal: 170}
  T_feed:
    unit: degC
    nominal: 224
    meters:
      - {tag: TT-FW1, uncertainty: 1, repeatability: 0.3}
      - {tag: TT-FW2, unit: degF, uncertainty: 1.8, repeatability: 0.54}
  T_drain: {tag: TT-DRN, unit: K, uncertainty: 1, repeatability: 0.3, nominal: 451}
  dryness: {value: 0.88, uncertainty: 0.02, description: From the design of the turbine}
  h_extraction: {unit: kJ/kg}
  rho: {unit: kg/m3}
  power: {unit: MW, description: Thermal power}
equations:
  - rho = rho_water(p_feed, T_feed)
  - h_extraction = dryness * h_vapour(p_shell) + (1 - dryness) * h_liquid(p_shell)
  - feedwater * (h_water(p_feed, T_feed) - h_water(p_feed, T_cold))
    = extraction * (h_extraction - h_water(p_shell, T_drain))
  - 1000 * power = steam * h_vapour(p_steam) + blowdown * h_liquid(p_steam) -
    feedwater * h_water(p_feed, T_feed)
