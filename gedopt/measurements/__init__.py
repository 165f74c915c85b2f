"""From a plant and raw tables to readings with their uncertainty."""

from gedopt.measurements._readings import MeterReadings, meter_readings

__all__ = ["MeterReadings", "meter_readings"]
