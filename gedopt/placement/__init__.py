"""Which meters to buy: the cheapest that bring key variables to a stated precision."""

from gedopt.placement._candidates import CandidateFile
from gedopt.placement._place import place_meters
from gedopt.placement._plan import MeterPlan
from gedopt.placement._wording import Target, money, sigma_text, targets_of

__all__ = [
    "CandidateFile",
    "MeterPlan",
    "Target",
    "money",
    "place_meters",
    "sigma_text",
    "targets_of",
]
