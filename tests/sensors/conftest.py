import sys
from pathlib import Path

# The simulated plants and the contest against LassoCV belong to the study in examples/.
sys.path.append(str(Path(__file__).parents[2] / "examples"))
