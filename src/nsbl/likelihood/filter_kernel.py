"""The filter's loops, from blocks of lanes down to substeps, as LLVM source."""

import math
from typing import Any

from nsbl.equations.model import origin_of
from nsbl.likelihood import delays, schedule, surroundings
from nsbl.likelihood.compiler.calculus import flat, identity, product, rows_of, symmetric
from nsbl.likelihood.compiler.graph import Value, dot
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.integrators.flow import Field
from nsbl.likelihood.scheme import FILTERS, INTEGRATORS, Scheme
from nsbl.likelihood.sensors.shocks import SWELLING
from nsbl.likelihood.update import covariance_inputs, swelling, update

INTEGERS = ("first", "end", "blocks", "records", "substeps", "wants_innovations", "wants_moments")
SCHEDULE = ("first_stretches", "stretches", "rows", "counts", *delays.ARRAYS)
ARRAYS = (
    "vectors",
    "starts",
    "chosen",
    "random_effects",
    *SCHEDULE,
    "totals",
    "innovations",
    "moments",
)
TOTALS = ("misfit", "mantissa", "exponent", "abandoned")


def filter_source(
    dynamics: Dynamics, scheme: Scheme, lanes: int, is_certain: bool, is_censored: bool
) -> str:
    return _Writer(dynamics, scheme, lanes, is_certain, is_censored).source()


class _Writer:
    """Arrays, with the lanes last wherever they differ:

    vectors (blocks, parameters + 2 states): parameters, then slack and shift (see `Filter`)
    starts (records, 2 + 2 states): whether [initial] applies, a mean added to it, a variance,
        and the time for which an error of the filter lasts
    chosen (records to run), random_effects (blocks, records to run, populations)
    totals (blocks, 4), innovations (observed rows, channels, 2, blocks)
    moments (rows, blocks, states + upper triangle + states^2): the prediction, before the row is
        taken in, the transition from the row before, and any shocks' swelling;
        if it `is_certain`, the mean alone
    """

    def __init__(
        self, dynamics: Dynamics, scheme: Scheme, lanes: int, is_certain: bool, is_censored: bool
    ) -> None:
        self.dynamics, self.code = dynamics, surroundings.routine(dynamics, INTEGERS, ARRAYS, lanes)
        self.graph, n = dynamics.graph, len(dynamics.state)
        self.slack, self.shift = dynamics.inputs("slack", n), dynamics.inputs("shift", n)
        self.covariance = covariance_inputs(dynamics, is_certain)
        self.field, self.closure = Field(dynamics, is_certain), FILTERS[scheme.filter]
        spread = [] if is_certain else self.covariance
        self.around = surroundings.Surroundings(self.code, self.field, self.jump, spread)
        self.integrator = INTEGRATORS[scheme.integrator](self.code, self.field, self.around)
        self.is_explicit, self.is_censored = scheme.is_explicit, is_censored
        self.carried = dynamics.inputs("carried", 0 if is_certain else n * n)
        self.totals = [self.graph.input(name) for name in TOTALS]
        self.variables = self.packed(dynamics.state, self.covariance)

    def packed(self, mean: list[Value], covariance: list[list[Value]]) -> list[Value]:
        if self.field.is_certain:
            return mean
        return [*mean, *(entry for i, row in enumerate(covariance) for entry in row[i:])]

    def become(self, mean: list[Value], covariance: list[list[Value]]) -> dict[Value, Value]:
        """Random effects are left alone, so what depends on them is computed once a record."""
        pairs = zip(self.variables, self.packed(mean, covariance), strict=True)
        return {old: new for old, new in pairs if old not in self.dynamics.told}

    def source(self) -> str:
        code, arguments = self.code, self.code.arguments
        per_lane = [*self.dynamics.parameters, *self.slack, *self.shift]
        with code.loop(arguments["first"], arguments["end"]) as block:
            for slot, value in enumerate(per_lane):
                index = code.index(block, len(per_lane), slot)
                code.set(value.label, code.read_lanes("vectors", index))
            for name in TOTALS:
                code.set(name, float(name == "mantissa"))
            with code.loop(0, arguments["records"]) as position:
                self.load_random_effects(block, position)
                self.run_record(block, code.read_integer("chosen", position))
            for slot, name in enumerate(TOTALS):
                code.write_lanes("totals", code.index(block, len(TOTALS), slot), code.get(name))
        return code.source()

    def load_random_effects(self, block: Any, position: Any) -> None:
        code, random_effects = self.code, self.dynamics.random_effects
        here = code.builder.add(code.builder.mul(block, code.arguments["records"]), position)
        for slot, value in enumerate(random_effects):
            code.set(
                value.label,
                code.read_lanes("random_effects", code.index(here, len(random_effects), slot)),
            )
        if random_effects:
            # A record that diverges must not end the others, whose innovations count. Its NaN
            # goes into the exponent, which no loop looks at.
            misfit, _, exponent, _ = self.totals
            kept = abs(misfit).apply("if_less", math.inf, misfit, 0.0)
            with code.when_nonzero(code.arguments["wants_innovations"]):
                code.assign({misfit: kept, exponent: exponent + (misfit - kept)})

    def run_record(self, block: Any, record: Any) -> None:
        code, model = self.code, self.dynamics.model
        stretches = self.ends("first_stretches", record)
        schedule.load_row(code, model, code.read_integer("stretches", stretches[0]))
        self.around.delayed.begin(record)
        self.around.delayed.at_row()
        self.start(record)
        self.around.begin(record, 1.0 - self.graph.input(("start", 0)))
        self.carry_nothing()
        self.integrator.begin()
        code.set("start", 0.0)
        # What depends only on the step and the parameters is computed once for a stretch.
        with code.loop(*stretches) as stretch:
            first, end = self.ends("stretches", stretch)
            schedule.load_row(code, model, first)
            count = schedule.set_step(code, first)
            with code.loop(first, end) as row:
                self.run_row(block, row, count)

    def run_row(self, block: Any, row: Any, count: Any) -> None:
        code = self.code
        schedule.load_row(code, self.dynamics.model, row)
        self.around.history.at_row()
        ordinal = code.read_integer("counts", code.index(row, 2, 1))
        factors = self.swell(ordinal)
        with code.when_nonzero(code.arguments["wants_moments"]):
            here = self.in_block(row, block)
            for slot, vector in enumerate(
                written := code.compute([*self.variables, *self.carried, *factors])
            ):
                code.write_lanes("moments", code.index(here, len(written), slot), vector)
            self.carry_nothing()
        with code.when_nonzero(ordinal):
            self.around.delayed.at_row()
            self.take_in(block, ordinal)
        code.leave_loops_if(code.vectors.none_finite(code.get("misfit")), depth=2)
        if self.dynamics.jumps != self.dynamics.state:
            self.jump(self.dynamics.jumps, is_first=True)
        self.around.after_row()
        if self.dynamics.model.equations:
            self.advance(count)

    def swell(self, ordinal: Any) -> list[Value]:
        """Widen the prediction for a shock, as more process noise would. Returns any factor."""
        if (factor := swelling(self.dynamics, self.is_censored)) is None:
            return []
        self.code.set(SWELLING, 1.0)
        swollen = [[factor * entry for entry in line] for line in self.covariance]
        with self.code.when_nonzero(ordinal):
            self.around.delayed.at_row()
            changes = self.become(self.dynamics.state, swollen)
            self.code.assign(changes | {self.graph.input(SWELLING): factor})
        return [self.graph.input(SWELLING)]

    def jump(self, mean: list[Value], is_first: bool = False) -> None:
        """Map the state to this function of it. The first after a row has nothing to carry."""
        covariance, carried = self.covariance, {}
        if not self.field.is_certain:
            slopes = self.dynamics.slopes(mean)
            half = product(slopes, covariance)
            covariance = symmetric(len(slopes), lambda i, j: dot(half[i], slopes[j]))
            whole = slopes if is_first else product(slopes, rows_of(self.carried, len(slopes)))
            carried = dict(zip(self.carried, flat(whole), strict=True))
        self.code.assign(self.become(mean, covariance) | carried)

    def carry_nothing(self) -> None:
        unit = flat(identity(self.graph, len(self.dynamics.state)))
        self.code.assign(dict(zip(self.carried, unit, strict=False)))

    def ends(self, array: str, position: Any) -> list[Any]:
        return [
            self.code.read_integer(array, self.code.index(position, 1, side)) for side in (0, 1)
        ]

    def in_block(self, slot: Any, block: Any) -> Any:
        builder = self.code.builder
        return builder.add(builder.mul(slot, self.code.arguments["blocks"]), block)

    def start(self, record: Any) -> None:
        n = len(self.dynamics.state)
        table = [*self.dynamics.inputs("start", 1 + 2 * n), self.graph.input("memory")]
        for slot, value in enumerate(table):
            index = self.code.index(record, len(table), slot)
            self.code.set(value.label, self.code.read_shared("starts", index))
        parts = zip(self.dynamics.initial_mean, table[1:], self.shift, strict=False)
        mean = [table[0] * given + guess + shift for given, guess, shift in parts]

        states = self.dynamics.model.states
        copied = {states.index(origin_of(s)): states.index(s) for s in self.dynamics.model.origins}
        mean = [mean[copied.get(index, index)] for index in range(n)]

        def entry(i: int, j: int) -> Value:
            i, j = sorted((copied.get(i, i), copied.get(j, j)))
            shared = (root[i] * root[j] for root in self.dynamics.initial_roots if len(root) > j)
            return sum((table[0] * part for part in shared), table[1 + n + i] * float(i == j))

        self.code.assign(self.become(mean, symmetric(n, entry)))

    def take_in(self, block: Any, ordinal: Any) -> None:
        code, channels = self.code, len(self.dynamics.outputs)
        # Without its only channel, the row would not be observed.
        result = update(self.dynamics, channels > 1, self.field.is_certain, self.is_censored)
        innovations = [observation.innovation for observation in result.observations]
        variances = [observation.variance for observation in result.observations]
        misfit, mantissa, exponent, _ = self.totals
        changes = self.become(result.mean, result.covariance)
        changes |= self.field.events.on_reading(result.mean)
        changes[misfit] = misfit + result.misfit
        # The product of the variances, as mantissa * 2^exponent: far cheaper than a sum of logs.
        changes |= {mantissa: mantissa, exponent: exponent}
        for variance in variances:
            product = changes[mantissa] * variance
            changes[mantissa] = product.apply("mantissa")
            changes[exponent] = changes[exponent] + product.apply("exponent")
        reports = self.dynamics.inputs("report", 2 * channels)
        changes |= dict(zip(reports, [*innovations, *variances], strict=True))
        code.assign(changes)
        with code.when_nonzero(code.arguments["wants_innovations"]):
            logs = [variance.apply("log") for variance in reports[channels:]]
            for slot, vector in enumerate(code.compute([*reports[:channels], *logs])):
                kind, channel = divmod(slot, channels)
                index = code.index(ordinal, 2 * channels, 2 * (channel - channels) + kind)
                code.write_lanes("innovations", self.in_block(index, block), vector)

    def advance(self, count: Any) -> None:
        """Steps that are chosen by their error change with the parameters. Slack that was added
        in each would make the likelihood rough, so there it comes at the interval's two ends.
        """
        half, loosened = 0.5 * self.graph.input("interval"), {}
        if not (self.is_explicit or self.field.is_certain):
            pairs = zip(self.slack, self.covariance, strict=True)
            loosened = {row[i]: row[i] + s * s * half for i, (s, row) in enumerate(pairs)}
        self.code.assign(loosened)
        self.take_steps(count)
        self.code.assign(loosened)

    def take_steps(self, count: Any) -> None:
        code, n = self.code, len(self.slack)
        with self.integrator.steps(count) as flow:
            if self.field.is_certain:
                code.assign(self.become(flow.mean, []))
                return
            mean, covariance = self.closure(self.field, flow, self.covariance)
            for index, slack in enumerate(self.slack * self.is_explicit):
                covariance[index][index] = covariance[index][index] + slack * slack * flow.length
            last = self.dynamics.inputs("transition", n * n)
            kept = dict(zip(last, flat(flow.transition), strict=True))
            code.assign(self.become(mean, covariance) | kept)
            with code.when_nonzero(code.arguments["wants_moments"]):
                carried = flat(product(rows_of(last, n), rows_of(self.carried, n)))
                code.assign(dict(zip(self.carried, carried, strict=True)))
