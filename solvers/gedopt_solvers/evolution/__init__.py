"""The genetic algorithm and particle swarm optimisation, on DEAP."""

from gedopt_solvers.evolution import ga, pso
from gedopt_solvers.evolution.population import Evolved

__all__ = ["Evolved", "ga", "pso"]
