"""Writing one LLVM function: loops and memory by hand, arithmetic from a recorded graph.

Only numbers and names of our own reach the generated code.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from nsbl.likelihood.compiler import elementary
from nsbl.likelihood.compiler.graph import Value, in_order
from nsbl.likelihood.compiler.vectors import DOUBLE, INTEGER, Vectors

ENTRY = "kernel"
_CACHE_LINE = 64


def _integer(number: Any) -> Any:
    return INTEGER(number) if isinstance(number, int) else number


class Routine:
    """A function of 64-bit integers and then arrays, with named vector variables.

    A graph's input reads the variable that has the input's label.
    """

    def __init__(self, integers: Sequence[str], arrays: Sequence[str], lanes: int) -> None:
        types = [INTEGER] * len(integers) + [ir.PointerType()] * len(arrays)
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), types), ENTRY)
        # Otherwise a value spilled to the stack straddles two cache lines in three runs of four.
        function.attributes.alignstack = _CACHE_LINE
        function.attributes.add("nounwind")  # llvmlite omits an alignment that stands alone
        self.arguments = dict(zip([*integers, *arrays], function.args, strict=True))
        for name in arrays:
            self.arguments[name].add_attribute("noalias")
        self._prologue = ir.IRBuilder(function.append_basic_block())
        self._body = function.append_basic_block()
        self.builder = ir.IRBuilder(self._body)
        self.vectors = Vectors(self.builder, lanes)
        self._variables: dict[Hashable, Any] = {}
        self._constants: dict[tuple[float, ...], Any] = {}
        self._exits: list[Any] = []

    def source(self) -> str:
        self.builder.ret_void()
        self._prologue.branch(self._body)
        return str(self.module)

    def _variable(self, label: Hashable) -> Any:
        if label not in self._variables:
            self._variables[label] = self._prologue.alloca(self.vectors.type)
        return self._variables[label]

    def get(self, label: Hashable) -> Any:
        return self.builder.load(self._variable(label))

    def set(self, label: Hashable, vector: Any) -> None:
        self.builder.store(self.vectors.constant(vector), self._variable(label))

    def compute(self, outputs: Sequence[Value]) -> list[Any]:
        done: dict[Value, Any] = {}
        for value in in_order(outputs):
            operands = [done[operand] for operand in value.operands]
            if value.operation == "input":
                done[value] = self.get(value.label)
            elif value.operation == "constant":
                done[value] = self.vectors.constant(value.label)
            elif value.operation == "leaf":
                done[value] = value.label
            elif value.operation == "part":
                done[value] = operands[0].compile(self, *operands[1:])
            elif value.operation in elementary.FUNCTIONS:
                done[value] = elementary.FUNCTIONS[value.operation](self.vectors, *operands)
            else:
                done[value] = getattr(self.vectors, value.operation)(*operands)
        return [done[output] for output in outputs]

    def assign(self, updates: Mapping[Value, Value]) -> None:
        """Set several variables, given as graph inputs, all at once. Constants stay."""
        updates = {target: new for target, new in updates.items() if target.operation == "input"}
        for target, vector in zip(updates, self.compute(list(updates.values())), strict=True):
            self.set(target.label, vector)

    def index(self, row: Any, width: int, column: int = 0) -> Any:
        return self.builder.add(self.builder.mul(row, INTEGER(width)), INTEGER(column))

    def _address(self, array: str, index: Any, kind: Any) -> Any:
        return self.builder.gep(self.arguments[array], [_integer(index)], source_etype=kind)

    def read_integer(self, array: str, index: Any) -> Any:
        return self.builder.load(self._address(array, index, INTEGER), typ=INTEGER)

    def read_scalar(self, array: str, index: Any) -> Any:
        return self.builder.load(self._address(array, index, DOUBLE), typ=DOUBLE)

    def read_shared(self, array: str, index: Any) -> Any:
        """One number, the same in every lane."""
        return self.vectors.broadcast(self.read_scalar(array, index))

    def read_lanes(self, array: str, index: Any) -> Any:
        kind = self.vectors.type
        return self.builder.load(self._address(array, index, kind), align=8, typ=kind)

    def write_lanes(self, array: str, index: Any, vector: Any) -> None:
        self.builder.store(vector, self._address(array, index, self.vectors.type), align=8)

    def constants(self, numbers: tuple[float, ...]) -> Any:
        """An array that is a part of the code."""
        if numbers not in self._constants:
            kind = ir.ArrayType(DOUBLE, len(numbers))
            array = ir.GlobalVariable(self.module, kind, f"numbers{len(self._constants)}")
            array.initializer, array.global_constant = kind(list(numbers)), True
            array.linkage, array.type = "private", ir.PointerType()
            self._constants[numbers] = array
        return self._constants[numbers]

    def gather(self, array: Any, indices: Any, has_lanes: bool = False) -> Any:
        """The numbers at each lane's own index, which must be within the array."""
        builder, lanes, found = self.builder, self.vectors.type.count, self.vectors.constant(0.0)
        for lane in range(lanes):
            index = self.as_integer(indices, lane)
            index = self.index(index, lanes, lane) if has_lanes else index
            number = builder.load(builder.gep(array, [index], source_etype=DOUBLE), typ=DOUBLE)
            found = builder.insert_element(found, number, INTEGER(lane))
        return found

    def as_integer(self, vector: Any, lane: int = 0) -> Any:
        return self.builder.fptosi(self.builder.extract_element(vector, INTEGER(lane)), INTEGER)

    def lane_array(self) -> Any:
        """Room on the stack for one number a lane, for work that is done a lane at a time."""
        array = self._prologue.alloca(self.vectors.type)
        array.type = ir.PointerType()  # opaque, so that it holds a vector or its lanes
        return array

    def lane_of(self, array: Any, lane: Any) -> Any:
        return self.builder.gep(array, [lane], source_etype=DOUBLE)

    def as_vector(self, integer: Any) -> Any:
        return self.vectors.broadcast(self.builder.sitofp(integer, DOUBLE))

    @contextmanager
    def loop(self, start: Any, end: Any) -> Iterator[Any]:
        builder, before = self.builder, self.builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        counter = builder.phi(INTEGER)
        counter.add_incoming(_integer(start), before)
        builder.cbranch(builder.icmp_signed("<", counter, _integer(end)), body, after)
        builder.position_at_end(body)
        self._exits.append(after)
        yield counter
        self._exits.pop()
        counter.add_incoming(builder.add(counter, INTEGER(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Any], None]]:
        """A loop that ends when the function that it yields is given a false condition."""
        builder = self.builder
        top, rest, after = (builder.append_basic_block() for _ in range(3))

        def only_while(condition: Any) -> None:
            builder.cbranch(condition, rest, after)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield only_while
        builder.branch(top)
        builder.position_at_end(after)

    def leave_loops_if(self, condition: Any, depth: int) -> None:
        with self.builder.if_then(condition, likely=False):
            self.builder.branch(self._exits[-depth])

    @contextmanager
    def when_positive(self, value: Value) -> Iterator[None]:
        """In any lane."""
        with self.builder.if_then(self.vectors.any_positive(*self.compute([value]))):
            yield

    @contextmanager
    def when_nonzero(self, integer: Any) -> Iterator[None]:
        with self.builder.if_then(self.builder.icmp_signed("!=", integer, INTEGER(0))):
            yield
