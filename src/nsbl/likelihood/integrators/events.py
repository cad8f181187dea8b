"""Events: a step ends where one is due, and the state then jumps.

What is left of the time to the surface is taken to first order, before and after the jump. The
Jacobian of that whole map is the saltation matrix, which carries the covariance across (Kong,
Payne, Zhu and Johnson, Proceedings of the IEEE 112, 2024).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

from nsbl import limits
from nsbl.likelihood.compiler.calculus import jacobian
from nsbl.likelihood.compiler.graph import Value, dot, greater, lesser, replay, sign
from nsbl.likelihood.compiler.routine import Routine
from nsbl.likelihood.doses import Doses
from nsbl.likelihood.dynamics import Dynamics, Jump
from nsbl.likelihood.integrators.switches import NEAR

Point = Callable[
    [Sequence[Value], Value], dict[Value, Value]
]  # of a state and the time since a row

_REACH = 1e-4  # of a step: an event that is due within this fires now
_AT_ROW, _ON = 1e-7, 1e-12  # of an interval: likewise just before a reading; and rounding error
_FLIGHT = 1 / 8  # of a step: a body that would land again within this has come to rest
_LONGEST_SHIFT = 4.0  # steps: a reading may show that an event was due so long ago
_TINY = 1e-300


def _if(flag: Value, then: Value | float, otherwise: Value | float) -> Value:
    return flag.apply("if_less", 0.5, otherwise, then)


def _less(a: Value, b: Value | float) -> Value:
    return a.apply("if_less", b, 1.0, 0.0)


@dataclass(frozen=True)
class _Surface:
    """Expressions in the state and in "since", and then variables."""

    jump: Jump
    gap: Value
    rate: Value
    bend: Value
    after: list[Value]  # the state
    normal: list[Value]  # the gap's slopes
    speeds: list[Value]  # of an impact, the rate's slopes in what it changes; or else none
    side: Value  # 1 if the condition is held to be true, and -1 if false
    moved: Value  # what readings have added to the gap, since it last agreed with the side
    is_resting: Value
    fires: Value
    is_timed: Value  # 1 if the motion brought it about, so that its moment depends on the state
    is_armed: Value  # 1 if its own jump has just made it false

    @property
    def resets(self) -> bool:
        """Whether its jump changes its own gap."""
        return self.jump.dose is None and any(
            not self.normal[i].equals(0) for i in self.jump.targets
        )

    @property
    def is_a_wall(self) -> bool:
        """Whether its jump keeps the state from staying beyond it."""
        return self.resets or bool(self.speeds)


class Events:
    def __init__(self, dynamics: Dynamics, point: Point) -> None:
        self.dynamics, self.graph, self._point = dynamics, dynamics.graph, point
        names = ("since", "scale", "span", "firings")
        self.since, self.scale, self.span, self.firings = map(self.graph.input, names)
        self._drift = self._at(dynamics.drift, dynamics.state, self.since) if self else []
        self._all = [self._surface(k, jump) for k, jump in enumerate(dynamics.events)]

    def __len__(self) -> int:
        return len(self.dynamics.events)

    def _at(self, outputs: Sequence[Value], state: Sequence[Value], since: Value) -> list[Value]:
        """With each switch as it is a moment later, since a step ends on its surface."""
        dynamics, here, moment = self.dynamics, self._point(state, since), _AT_ROW * self.span
        later = [x + moment * f for x, f in zip(state, replay(dynamics.drift, here), strict=True)]
        nodes = [*dynamics.switches, *dynamics.stairs]
        sides = replay(nodes, self._point(later, since + moment))
        return replay(outputs, here | dict(zip(nodes, sides, strict=True)))

    def _slope(self, value: Value) -> Value:
        [[in_time, *in_state]] = jacobian([value], [self.since, *self.dynamics.state])
        return dot(in_state, self._drift, in_time)

    def _surface(self, index: int, jump: Jump) -> _Surface:
        dynamics, zero = self.dynamics, self.graph.constant(0.0)
        gap, *after = self._at([jump.gap, *jump.after], dynamics.state, self.since)
        normal, slopes = jacobian([gap, rate := self._slope(gap)], dynamics.state)
        own = [i for i in jump.targets if normal[i].equals(0) and not slopes[i].equals(0)]
        # A flag that an event sets, such as a heater's, also changes the rate, but is no speed.
        is_impact = any(
            dynamics.model.states[i].endswith("'") or not self._drift[i].equals(0) for i in own
        )
        speeds = [x.apply("frozen") if i in own else zero for i, x in enumerate(slopes)] * is_impact
        variables = dynamics.inputs(f"event {index}", 6)
        return _Surface(jump, gap, rate, self._slope(rate), after, normal, speeds, *variables)

    def _at_rest(self, s: _Surface) -> list[Value]:
        """The state after endless jumps, which for an impact are as one without rebound.

        That pushes in the direction of the jump, and so keeps whatever the jump keeps.
        """
        state, zero = self.dynamics.state, self.graph.constant(0.0)
        if not s.speeds:
            return [
                x if n.equals(0) else new
                for x, n, new in zip(state, s.normal, s.after, strict=True)
            ]
        push = [
            zero if x.equals(0) else (dot(row, s.speeds) - x).apply("frozen")
            for row, x in zip(jacobian(s.after, state), s.speeds, strict=True)
        ]
        shift = [
            zero if n.equals(0) else dot(row, push).apply("frozen")
            for row, n in zip(jacobian(self._drift, state), s.normal, strict=True)
        ]
        gain = 1.0 / dot(s.speeds, push)
        moves = (gain * (s.rate * p + s.gap * d) for p, d in zip(push, shift, strict=True))
        return [x - move for x, move in zip(state, moves, strict=True)]

    def _after(self, s: _Surface) -> list[Value]:
        """The gap and its rate, just after the jump."""
        return replay([s.gap, s.rate], dict(zip(self.dynamics.state, s.after, strict=True)))

    def cut(self, code: Routine, whole: Value, most: Value) -> Value:
        """How much of `most` to take, in a step of the length `whole`."""
        code.assign({self.scale: whole, self.since: self.graph.input("offset")})
        for s in self._all:
            distance, rate, bend = (s.side * x for x in (s.gap, s.rate, s.bend))
            # It may have just left the surface, and be on its way back.
            root = (rate * rate - 2.0 * bend * greater(distance, 0.0)).apply("sqrt")
            back = bend.apply("if_less", 0.0, -(root + rate) / bend, math.inf)
            due = rate.apply("if_less", 0.0, 2.0 * distance / (root - rate), back)
            most = lesser(_if(s.is_resting + _less(due, _TINY), math.inf, due), most)
        return most

    def overshoot(self, ended: Sequence[Value], since: Value) -> Value:
        """About the error that is left by an event that was passed, as a share of the step."""
        worst = self.graph.constant(0.0)
        for s in self._all:
            [last] = self._at([s.jump.gap], ended, since)
            share = greater(-s.side * last, 0.0) / (abs(s.gap) + abs(last) + _TINY)
            was_clear = _less(_REACH * self.scale * abs(s.rate), s.side * s.gap) * (
                1.0 - s.is_resting
            )
            worst = greater(worst, _if(was_clear * _less(-abs(s.rate), -_TINY), share * share, 0.0))
        return worst

    def begin(self, code: Routine, is_cut_out: Value) -> None:
        """A condition that holds at the start has not turned true.

        A start that is inferred, or `is_cut_out` of a longer motion, is past a wall by its error.
        """
        zero, model = self.graph.constant(0.0), self.dynamics.model
        code.assign({self.since: zero, self.span: zero})
        for s in self._all:
            side = self._truth(s, sign(s.gap)) if s.jump.dose is None else zero - 1.0
            starts = (
                model.initial.get(name)
                for name, n in zip(model.states, s.normal, strict=True)
                if not n.equals(0)
            )
            is_inferred = any(start is None or start.sd for start in starts)
            side = _if(is_cut_out + is_inferred, -1.0, side) if s.is_a_wall else side
            moved = greater(-side * s.gap, 0.0) * -side if s.is_a_wall else zero
            code.assign({s.side: side, s.moved: moved, s.is_resting: zero})

    @staticmethod
    def _truth(surface: _Surface, side: Value) -> Value:
        return abs(side).apply("if_less", 0.5, -1.0 if surface.jump.is_strict else 1.0, side)

    def on_reading(self, mean: Sequence[Value]) -> dict[Value, Value]:
        """The changes of the variables, as a reading moves the state to this mean."""
        moved = dict(zip(self.dynamics.state, mean, strict=True))
        gaps = [s.jump.gap for s in self._all]
        return {
            s.moved: s.moved + (new - old)
            for s, new, old in zip(self._all, replay(gaps, moved), gaps, strict=True)
            if new is not old
        }

    def fire(
        self, code: Routine, jump: Callable[[list[Value]], None], since: Value | None = None
    ) -> None:
        """Write what is due after a step that ends at `since`; or with none, after a row."""
        zero, again, is_smooth = self.graph.constant(0.0), *self.dynamics.inputs("round", 2)
        if since is None:
            interval = self.graph.input("interval")
            code.assign({self.span: interval, self.scale: interval, self.firings: zero})
        code.assign({self.since: since or zero, is_smooth: zero + (since is not None)})
        with code.repeat() as only_while:
            code.assign(self._decisions(is_smooth, is_after_row=since is None))
            with code.when_positive(reduce(greater, (s.fires for s in self._all))):
                code.assign({s.is_armed: self._arms(s) for s in self._all if s.is_a_wall})
                jump(self._jumped())
                for s in (
                    s for s in self._all if s.is_a_wall
                ):  # the shift may have taken it back across
                    changes = {
                        s.side: _if(s.is_armed, -1.0, s.side),
                        s.moved: _if(s.is_armed, s.gap, s.moved),
                    }
                    code.assign(changes)
                for s in (s for s in self._all if s.jump.dose is not None):
                    Doses(code, self.dynamics).advance(s.jump.dose or 0, s.fires)
            count = sum((s.fires * (1.0 - s.is_resting) for s in self._all), zero)
            near, abandoned = self.graph.input("near"), self.graph.input("abandoned")
            is_endless = _less(zero + limits.FIRINGS, self.firings)
            changes = {again: count * (1.0 - is_endless), self.firings: self.firings + count}
            changes |= {near: _if(count, NEAR, near)}
            code.assign(changes | {is_smooth: zero, abandoned: greater(abandoned, is_endless)})
            only_while(code.vectors.any_positive(code.get(again.label)))

    def _decisions(self, is_smooth: Value, is_after_row: bool) -> dict[Value, Value]:
        """Which events fire. One event may set off another, in the next round."""
        left, changes = self.span - self.since, {}
        within = greater(lesser(left, _REACH * self.scale), _AT_ROW * self.span)
        is_at_row = _less(left, _AT_ROW * self.span) * (not is_after_row)
        for s in self._all:
            reach = within * abs(s.rate) + _TINY
            is_on = _less(abs(s.gap), reach)
            heading = sign(abs(s.rate).apply("if_less", _TINY, s.bend, s.rate))
            truth = self._truth(s, _if(is_on, heading, sign(s.gap)))
            # A reading at the very moment sees the state before, unless the condition has an =.
            waits = is_on * is_at_row * _less(s.side, truth) * s.jump.is_strict
            # A reading that moves the state back across the surface does not make a crossing.
            is_own = _less(reach, truth * (s.gap - s.moved))
            is_real = greater(_less(-truth * heading, 0.5), is_own) * (1.0 - waits)
            side = _if(is_real * _less(abs(s.gap), math.inf), truth, s.side)
            fires = _less(s.side, side) * _less(self.firings, limits.FIRINGS + 1.5)
            changes[s.is_timed] = greater(is_smooth, 1.0 - is_own) * _less(-s.rate, 0.0)
            if s.is_a_wall:
                rests = self._rests(s)
                has_left = _less(s.gap, -reach)
                changes[s.is_resting] = _if(fires, rests, s.is_resting * (1.0 - has_left))
                side = _if(fires * rests, -1.0, side)
            moved = _if(_less(-side * s.gap, 0.0), 0.0, _if(is_on, s.gap, s.moved))
            changes |= {s.fires: fires, s.side: side, s.moved: moved}
            if s.jump.dose is not None:
                changes |= {s.side: s.side, s.moved: s.moved}
        return changes

    def _arms(self, s: _Surface) -> Value:
        """Whether its jump takes it back from the surface, or sends it back."""
        level, leaving = self._after(s)
        is_back = _less(level, -_ON * self.span * abs(s.rate)) * s.resets
        return s.fires * greater(is_back, _less(leaving, 0.0) * bool(s.speeds))

    def _rests(self, s: _Surface) -> Value:
        """Whether its jump leaves it on the surface, and bound to fire again at once."""
        level, leaving = self._after(s)
        stays = _less(abs(level), _ON * self.span * abs(s.rate) + _TINY) if s.resets else 1.0
        if not s.speeds:
            return stays * _less(-leaving, 0.0)
        is_brief = _less(2.0 * abs(leaving), _FLIGHT * self.scale * s.bend)
        is_held = s.is_resting * _less(s.rate, 2.0 * self.scale * abs(s.bend) + _TINY)
        return stays * greater(is_brief, is_held)

    def _jumped(self) -> list[Value]:
        """The state after all the events that fire, each from the state before."""
        dynamics, state = self.dynamics, self.dynamics.state
        new = list(state)
        for s in self._all:
            late = s.gap / s.rate.apply("frozen")
            late = _if(s.is_timed * _less(abs(late), _LONGEST_SHIFT * self.scale), late, 0.0)
            before = [x - late * f.apply("frozen") for x, f in zip(state, self._drift, strict=True)]
            after = self._at(s.jump.after, before, self.since - late)
            onward = self._at(dynamics.drift, after, self.since - late)
            ended = [x + late * f.apply("frozen") for x, f in zip(after, onward, strict=True)]
            if s.is_a_wall:
                ended = [
                    _if(s.is_resting, a, b) for a, b in zip(self._at_rest(s), ended, strict=True)
                ]
            for i, (x, own) in enumerate(zip(state, ended, strict=True)):
                is_set = i in s.jump.targets and s.jump.dose is None
                is_moved = (
                    i in s.jump.targets or after[i] is not x or onward[i] is not self._drift[i]
                )
                if is_moved:
                    new[i] = _if(s.fires, own if is_set else new[i] + (own - x), new[i])
        lost = _if(_less(self.firings, limits.FIRINGS + 0.5), 0.0, math.nan)
        return [x if x is old else x + lost for x, old in zip(new, state, strict=True)]
