# An invented terminal: a pipeline fills two tanks, which feed one export line.
name: Tank farm
unit: t/h
nonnegative: true
streams:
  import:   {to: inlet, tag: FI-100, sigma: 0.5%, floor: 0.2, nominal: 400}
  fill_1:   {from: inlet, to: T1, tag: FI-101, sigma: 1%, floor: 0.2, nominal: 250}
  fill_2:   {from: inlet, to: T2, nominal: 150}
  draw_1:   {from: T1, to: outlet, tag: FI-201, sigma: 1%, floor: 0.2, nominal: 230}
  draw_2:   {from: T2, to: outlet, tag: FI-202, sigma: 1%, floor: 0.2, nominal: 145}
  export:   {from: outlet, tag: FI-300, uncertainty: 0.3%, floor: 0.1, nominal: 375}
nodes:
  T1: {inventory: {tag: LI-1, sigma: 3, nominal: 4000}}
  T2: {inventory: {tag: LI-2, sigma: 3, nominal: 2500}}
