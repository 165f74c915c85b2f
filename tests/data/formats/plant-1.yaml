format: 1
name: Every key
source: Invented
unit: t/h
nonnegative: true
components: [Cu]
streams:
  feed: {to: splitter, tag: FI-101, sigma: 2, nominal: 100, assays: {Cu: {sigma: 5%, unit: "%"}}}
  top: {from: splitter, uncertainty: 1.5%, floor: 100, unit: kg/h}
  bottom:
    from: splitter
    to: tank
    min: 1
    max: 80
    meters: [{tag: FI-103A, uncertainty: 1.96}, {tag: FI-103B, sigma: 2%}]
  purge: {from: tank, value: 0.5}
variables:
  split: {sigma: 0.01}
nodes:
  splitter: {splitter: true}
  tank: {inventory: {tag: LI-1, sigma: 5}}
equations:
  - top = split * `FI-101`
correlations:
  - [feed, top, 0.2]
