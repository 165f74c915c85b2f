name: Splitter and cooler
description: No stream has a meter yet.
unit: t/h
streams:
  S1: {to: splitter, nominal: 150.1}
  S2: {from: splitter, nominal: 52.3}
  S3: {from: splitter, to: cooler, nominal: 97.8}
  S4: {from: cooler, nominal: 97.8}
