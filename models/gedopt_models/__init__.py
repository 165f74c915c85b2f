"""Pyomo formulations: arrays in, ConcreteModel out. Internal to gedopt."""
