"""LLVM instructions on vectors of doubles, one parameter vector in each lane."""

import functools
from typing import Any

from llvmlite import ir

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
_FLAGS = ("contract",)  # fused multiply-add only: NaN and infinity must keep their meaning


@functools.lru_cache(maxsize=1024)
def _splat(kind: Any, value: float) -> Any:
    """A constant vector in LLVM's short spelling, which llvmlite does not write by itself."""
    constant = ir.FormattedConstant(kind.element, f"splat ({ir.Constant(kind.element, value)})")
    constant.type = kind
    return constant


class Vectors:
    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder = builder
        self.type = ir.VectorType(DOUBLE, lanes)
        self._integers = ir.VectorType(INTEGER, lanes)

    def constant(self, value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return _splat(self.type, value)

    def integer(self, value: int) -> Any:
        return _splat(self._integers, value)

    def bits(self, value: Any) -> Any:
        return self.builder.bitcast(value, self._integers)

    def broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(self.constant(0.0), scalar, INTEGER(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), self.type.count), None)
        return self.builder.shuffle_vector(first, first, everywhere)

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(self.constant(a), self.constant(b), flags=_FLAGS)

    def subtract(self, a: Any, b: Any) -> Any:
        return self.builder.fsub(self.constant(a), self.constant(b), flags=_FLAGS)

    def multiply(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(self.constant(a), self.constant(b), flags=_FLAGS)

    def divide(self, a: Any, b: Any) -> Any:
        return self.builder.fdiv(self.constant(a), self.constant(b))

    def negate(self, a: Any) -> Any:
        return self.builder.fneg(a, flags=_FLAGS)

    def abs(self, a: Any) -> Any:
        return self._intrinsic("fabs", a)

    def sqrt(self, a: Any) -> Any:
        return self._intrinsic("sqrt", a)

    def floor(self, a: Any) -> Any:
        return self._intrinsic("floor", a)

    def frozen(self, a: Any) -> Any:
        return a

    def if_less(self, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        is_less = self.builder.fcmp_ordered("<", self.constant(left), self.constant(right))
        return self.builder.select(is_less, self.constant(then), self.constant(otherwise))

    def none_finite(self, a: Any) -> Any:
        is_finite = self.builder.fcmp_ordered("<", self.abs(a), self.constant(float("inf")))
        return self.builder.not_(self._any(is_finite))

    def any_positive(self, a: Any) -> Any:
        return self._any(self.builder.fcmp_ordered(">", a, self.constant(0.0)))

    def _any(self, flags: Any) -> Any:
        mask = self.builder.bitcast(flags, ir.IntType(self.type.count))
        return self.builder.icmp_unsigned("!=", mask, mask.type(0))

    def _intrinsic(self, function: str, a: Any) -> Any:
        module, name = self.builder.module, f"llvm.{function}.v{self.type.count}f64"
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(self.type, [self.type]), name)
        return self.builder.call(module.globals[name], [a])
