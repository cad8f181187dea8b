"""Each `sign`, `step` and `floor`, held over a step that ends where one is next due.

Where both sides push towards a switch's surface, as under dry friction, the state slides along it.
The switch then takes the value between -1 and 1 that keeps it there (Filippov, Differential
Equations with Discontinuous Righthand Sides, 1988).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from nsbl.likelihood.compiler.calculus import jacobian
from nsbl.likelihood.compiler.graph import Value, dot, greater, in_order, lesser, replay, sign
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.dynamics import Dynamics

NEAR = 1e-9  # of a step: a switch that is due within this has been reached
_SLIDING = 1e-4  # likewise where the state slides, and so strays by the integrator's own error
# Of Gauss and Seidel, for switches that slide together and push each other: as a step begins, and
# from there at each of its stages.
_FIRST_SWEEPS, _SWEEPS = 8, 2
_SLIGHT = 1e-6  # of a step: enough to be past a stair that the last step ended on
_TINY = 1e-300


@dataclass(frozen=True)
class _Switch:
    """Expressions in the state, in "offset", and in the variables that last for one step."""

    gap: Value  # its argument
    rate: Value  # of the gap: the mean of the two sides'
    grip: Value  # half of their difference: how hard it pulls the gap towards zero
    side: Value  # variable: its value
    is_held: Value  # variable: 1 on a surface that attracts
    undo: Value  # variable: the rate that takes it back to the surface in one step


class Switches:
    def __init__(self, dynamics: Dynamics, now: Mapping[Value, Value], offset: Value) -> None:
        self._nodes, self._state, self._offset = list(dynamics.switches), dynamics.state, offset
        variables = [dynamics.inputs(kind, len(self._nodes)) for kind in ("side", "held", "undo")]
        known = {**now, **dict(zip(self._nodes, variables[0], strict=True))}
        self._floors = dynamics.inputs("stair", len(dynamics.stairs))
        known |= (floors := dict(zip(dynamics.stairs, self._floors, strict=True)))
        self._held, self._heights = floors, replay(list(dynamics.stairs.values()), known)
        self._drift = replay(dynamics.drift, known) if self else []
        self._ahead = self._look_ahead(dynamics, now) if floors else []
        gaps, self._all = replay(list(dynamics.switches.values()), known), []
        for gap, side, is_held, undo in zip(gaps, *variables, strict=True):
            rate = self._slope(gap)
            [above], [mean], [below] = (
                replay([rate], {side: gap.graph.constant(value)}) for value in (1, 0, -1)
            )
            [[push]] = jacobian([rate], [side])
            if side in in_order([push]):  # it is not linear in the switch
                mean, push = 0.5 * (above + below), 0.5 * (above - below)
            self._all.append(_Switch(gap, mean, -push, side, is_held, undo))
        self.sliding = [switch for switch in self._all if not switch.grip.equals(0)]

    def __len__(self) -> int:
        return len(self._nodes) + len(self._floors)

    def _look_ahead(self, dynamics: Dynamics, now: Mapping[Value, Value]) -> list[Value]:
        """Each floor as it is a "moment" later, and so on the side that the motion is bound for."""
        moment = dynamics.graph.input("moment")
        pairs = zip(self._state, replay(dynamics.drift, now), strict=True)
        later = {x: x + moment * f for x, f in pairs} | {self._offset: self._offset + moment}
        return replay(replay(list(dynamics.stairs), now), later)

    def _slope(self, value: Value) -> Value:
        """The derivative in time, along the motion."""
        [[in_time, *in_state]] = jacobian([value], [self._offset, *self._state])
        return dot(in_state, self._drift, in_time)

    def decide(self, code: Routine, length: Value, near: Value | float, most: Value) -> Value:
        """Set the variables for a step of about this length, and return how much of `most` to take.

        What is due within `near` of the length counts as reached.
        """
        signs, piece, reaches = dict[Value, Value](), length.graph.input("piece"), []
        if self._floors:
            code.assign({length.graph.input("moment"): (_SLIGHT + near) * length})
            code.assign(dict(zip(self._floors, self._ahead, strict=True)))
            reaches.append(length.graph.constant(1.0))
        for switch in self._all:  # an inner one comes first
            signs[switch.side] = sign(*replay([switch.gap], signs))
        for switch in self._all:
            wanted = [switch.gap, switch.rate, switch.grip, self._slope(self._slope(switch.gap))]
            gap, rate, grip, bend = map(abs, replay(wanted, signs))
            reaches.append(2.0 * length * (rate + grip + length * bend) + _TINY - gap)
        free = {name: 0.0 * piece for switch in self._all for name in (switch.is_held, switch.undo)}
        code.assign(signs | free | {piece: most})
        with code.when_positive(reduce(greater, reaches)):  # few steps are near
            self._settle(code, length, near)
            code.assign({piece: lesser(greater(self._cut(most), near * length), most)})
        return piece

    def _settle(self, code: Routine, length: Value, near: Value | float) -> None:
        """Decide the side of each switch that is on its surface, and whether it is held there."""
        known: dict[Value, Value] = {}
        for switch in self._all:
            wanted = [switch.gap, switch.rate, switch.grip, self._slope(switch.rate)]
            gap, rate, grip, bend = replay(wanted, known)
            is_sliding = greater(grip, 0.0).apply("if_less", abs(rate), 0.0, 1.0)
            reach = (near + _SLIDING * is_sliding) * length * (abs(rate) + abs(grip))
            heading = sign(abs(rate).apply("if_less", _TINY, bend, rate))
            known[switch.side] = reach.apply("if_less", abs(gap), sign(gap), heading)
            attracts = grip.apply("if_less", _TINY, 0.0, 1.0)
            known[switch.is_held] = reach.apply("if_less", abs(gap), 0.0, attracts)
            known[switch.undo] = gap / length
        code.assign(known)
        if len(self.sliding) > 1:
            left, point = length.graph.input("sweeps"), self._point(self._state, self._offset)
            are_several = sum((s.is_held for s in self.sliding), length.graph.constant(-1.0))
            code.assign({left: lesser(are_several, 1.0) * (_FIRST_SWEEPS / _SWEEPS)})
            with code.repeat() as only_while:
                only_while(code.vectors.any_positive(code.get(left.label)))
                sides = {
                    s.side: left.apply("if_less", 0.5, s.side, point[s.side]) for s in self.sliding
                }
                code.assign(sides | {left: left - 1.0})

    def _point(self, state: Sequence[Value], offset: Value) -> dict[Value, Value]:
        """The state, the offset, and the value there of each switch that may slide."""
        known = dict(zip(self._state, state, strict=True)) | {self._offset: offset}
        for switch in self.sliding * _SWEEPS:
            rate, grip = replay([switch.rate, switch.grip], known)
            needed = lesser(greater((rate + switch.undo) * (1.0 / greater(grip, _TINY)), -1.0), 1.0)
            known[switch.side] = switch.is_held.apply("if_less", 0.5, switch.side, needed)
        return known

    def values(self, state: Sequence[Value], offset: Value) -> dict[Value, Value]:
        """What stands for each switch of the equations, at a point within the step."""
        known, sides = self._point(state, offset), (switch.side for switch in self._all)
        pairs = zip(self._nodes, sides, strict=True)
        return {node: known.get(side, side) for node, side in pairs} | self._held

    def _cut(self, length: Value) -> Value:
        """The length, or less if a surface is reached, or a state that slides breaks away."""
        known = self._point(self._state, self._offset)
        events = [(s.gap, s.side * (1.0 - s.is_held)) for s in self._all]
        events += [
            (rate, s.is_held) for s in self.sliding for rate in (s.grip - s.rate, s.grip + s.rate)
        ]
        for floor, height in zip(self._floors, self._heights, strict=True):
            one = floor.graph.constant(1.0)
            events += [(height - floor, one), (floor + 1.0 - height, one)]
        for event, factor in events:
            curve = [event, slope := self._slope(event), self._slope(slope)]
            gap, rate, bend = (factor * value for value in replay(curve, known))
            # The first root of the parabola, in the form that loses no digits.
            closing = (rate * rate - 2.0 * bend * gap).apply("sqrt") - rate
            due = lesser(gap, closing).apply("if_less", _TINY, math.inf, 2.0 * gap / closing)
            length = lesser(due, length)
        return length

    def overshoot(self, ended: Sequence[Value], offset: Value) -> Value:
        """About the largest share of a step that a switch spent on the wrong side."""
        worst, known = offset.graph.constant(0.0), self._point(ended, offset)
        for switch in self._all:
            [last] = replay([switch.gap], known)
            share = abs(last - switch.side * abs(last)) / (abs(switch.gap) + abs(last) + _TINY)
            worst = greater(worst, share * (1.0 - switch.is_held))
        for floor, first in zip(self._floors, self._heights, strict=True):
            [last] = replay([first], known)
            beyond = greater(greater(floor - last, last - floor - 1.0), 0.0)
            worst = greater(worst, beyond / (abs(last - first) + _SLIGHT))
        return worst

    def cancelled(self) -> Value:
        """The largest rate that a switch is holding at zero, whose rounding the state gathers."""
        grips = (switch.is_held * switch.grip for switch in self.sliding)
        return reduce(greater, grips, self._offset.graph.constant(0.0))
