"""The values of `distribution` under [observe]."""

from nsbl.likelihood.sensors.counts import Count
from nsbl.likelihood.sensors.laplace import Laplace
from nsbl.likelihood.sensors.normal import Normal
from nsbl.likelihood.sensors.observation import Sensor
from nsbl.likelihood.sensors.shocks import Shocks
from nsbl.likelihood.sensors.student import Student

SENSORS: dict[str, Sensor | Count] = {
    "normal": Normal(),
    "student": Student(),
    "laplace": Laplace(),
    "poisson": Count(),
    "negative_binomial": Count(),
}
WITH_DISTURBANCES = SENSORS | {"shocks": Shocks()}
