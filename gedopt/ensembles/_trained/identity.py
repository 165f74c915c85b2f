"""How a model knows the plant that it was trained for."""

from dataclasses import dataclass

from gedopt._common import listed
from gedopt.flowsheet import Plant


@dataclass(frozen=True)
class PlantIdentity:
    """What a model keeps of its plant, to know it again."""

    name: str
    fingerprint: str
    tags: list[str]
    units: list[str | None]
    nominal: list[float | None]

    @classmethod
    def of(cls, plant: Plant) -> "PlantIdentity":
        """Describe `plant`."""
        metered = [plant.variables[meter.variable] for meter in plant.meters]
        units, nominal = [v.unit for v in metered], [v.nominal for v in metered]
        return cls(plant.name, plant.fingerprint(), list(plant.tags), units, nominal)

    def difference(self, other: "PlantIdentity", nominal: bool) -> str | None:
        """Say how `other` differs, if it does."""
        if new := [tag for tag in other.tags if tag not in self.tags]:
            return f"the model does not know {listed(new, 4)}"
        if gone := [tag for tag in self.tags if tag not in other.tags]:
            return f"this plant lacks {listed(gone, 4)}"
        if self.tags != other.tags:
            return "its meters are in another order"
        if self.fingerprint != other.fingerprint:
            return "its balances or its meters' sigmas differ"
        if nominal and (self.nominal, self.units) != (other.nominal, other.units):
            return "its nominal flows or units differ, and a model of raw readings depends on them"
        return None
