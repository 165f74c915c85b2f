"""Short soft sensors: `design` runs the whole study, and the estimators choose subsets."""

import lazy_loader

# Only these are public. __init__.pyi also lists what the other folders use.
__all__ = ["BestSubset", "CrossValidatedSubset", "Sensor", "Study", "design", "subset_path"]
__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]


def __dir__() -> list[str]:
    return sorted(__all__)
