name: Terminal
description: A made-up unit between a feed tank and two product tanks.
unit: t/h
streams:
  receipt: {to: TK1, nominal: 300, sigma: 0.5%}
  charge: {from: TK1, to: unit, nominal: 300, sigma: 1%}
  gas: {from: unit, nominal: 20, sigma: 3%}
  light: {from: unit, to: TK2, nominal: 110, sigma: 1%}
  heavy: {from: unit, to: TK3, nominal: 170, sigma: 1%}
  light_out: {from: TK2, nominal: 110, sigma: 0.5%}
  heavy_out: {from: TK3, nominal: 170, sigma: 0.5%}
nodes:
  TK1: {inventory: {tag: LI-1, sigma: 12, nominal: 50000}}
  TK2: {inventory: {tag: LI-2, sigma: 6, nominal: 50000}}
  TK3: {inventory: {tag: LI-3, sigma: 8, nominal: 50000}}
