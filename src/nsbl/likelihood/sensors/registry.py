"""The values of `distribution` under [observe]."""

from nsbl.likelihood.sensors.lesson import Sensor
from nsbl.likelihood.sensors.normal import Normal
from nsbl.likelihood.sensors.student import Student

SENSORS: dict[str, Sensor] = {
    "normal": Normal(),
    "student": Student(),
}
