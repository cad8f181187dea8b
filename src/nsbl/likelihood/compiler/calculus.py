"""Derivatives and linear solves on recorded arithmetic."""

from collections.abc import Callable, Sequence

from nsbl.likelihood.compiler.graph import Graph, Part, Value, dot, in_order

Matrix = list[list[Value]]


def symmetric(size: int, entry: Callable[[int, int], Value]) -> Matrix:
    """Only the upper triangle is computed; the lower one shares its values."""
    return [[entry(min(i, j), max(i, j)) for j in range(size)] for i in range(size)]


def identity(graph: Graph, size: int) -> Matrix:
    return [[graph.constant(float(i == j)) for j in range(size)] for i in range(size)]


def flat(matrix: Matrix) -> list[Value]:
    return [entry for row in matrix for entry in row]


def rows_of(entries: list[Value], width: int) -> Matrix:
    return [entries[start : start + width] for start in range(0, len(entries), width)]


def product(left: Matrix, right: Matrix) -> Matrix:
    columns = list(zip(*right, strict=True))
    return [[dot(row, column) for column in columns] for row in left]


def jacobian(outputs: Sequence[Value], inputs: Sequence[Value]) -> Matrix:
    """Forward-mode derivatives: one row for each output."""
    order = in_order(outputs)
    rows: Matrix = [[] for _ in outputs]
    for source in inputs:
        zero = source.graph.constant(0.0)
        slopes = {source: source.graph.constant(1.0)}
        for value in order:
            if value is not source and any(operand in slopes for operand in value.operands):
                slope = _chain(value, [slopes.get(operand, zero) for operand in value.operands])
                if not slope.equals(0):
                    slopes[value] = slope
        for row, output in zip(rows, outputs, strict=True):
            row.append(slopes.get(output, zero))
    return rows


def _chain(value: Value, slopes: list[Value]) -> Value:
    a, da = value.operands[0], slopes[0]
    b, db = value.operands[-1], slopes[-1]
    match value.operation:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "multiply":
            return 2.0 * a * da if a is b else da * b + a * db
        case "divide":
            return (da - value * db) * (1.0 / b)
        case "negate":
            return -da
        case "abs":
            return a.apply("if_less", 0.0, -da, da)
        case "sqrt":
            # Zero at zero, where the slope is infinite: x*sqrt(abs(x)) must be able to rest there.
            return da * a.graph.apply("if_less", 0.0, a, 0.5 / value, 0.0)
        case "exp":
            return da * value
        case "expm1":
            return da * (value + 1.0)
        case "log":
            return da * (1.0 / a)
        case "sin":
            return da * a.apply("cos")
        case "cos":
            return -(da * a.apply("sin"))
        case "atan":
            return da * (1.0 / (1.0 + a * a))
        case "if_less":
            return a.apply("if_less", value.operands[1], slopes[2], slopes[3])
        case "part":
            part: Part = a.label
            return part.slope(value.operands[1:], slopes[1:])
    assert value.operation in ("frozen", "floor")
    return a.graph.constant(0.0)


def factorised(matrix: Matrix) -> Callable[[Sequence[Value]], list[Value]]:
    """A solver by sparse elimination, for a matrix whose diagonal can serve as its pivots.

    They are taken in Markowitz's order, which keeps a network's few entries from filling in.
    """
    rows = [{j: x for j, x in enumerate(row) if not x.equals(0)} for row in matrix]
    users = [{i for i, row in enumerate(rows) if j in row} for j in range(len(rows))]
    left, steps = set(range(len(rows))), []
    while left:
        pivot = min(left, key=lambda i: ((len(rows[i]) - 1) * (len(users[i] & left) - 1), i))
        left.remove(pivot)
        scale = 1.0 / rows[pivot].pop(pivot)
        factors = {i: rows[i].pop(pivot) * scale for i in sorted(users[pivot] & left)}
        for i, factor in factors.items():
            for j, entry in rows[pivot].items():
                rows[i][j] = rows[i].get(j, 0.0) - factor * entry
                users[j].add(i)
        steps.append((pivot, scale, factors))

    def solve(right: Sequence[Value]) -> list[Value]:
        x = list(right)
        for pivot, _, factors in steps:
            for i, factor in factors.items():
                x[i] = x[i] - factor * x[pivot]
        for pivot, scale, _ in reversed(steps):
            x[pivot] = (x[pivot] - sum(entry * x[j] for j, entry in rows[pivot].items())) * scale
        return x

    return solve


def inverse(matrix: Matrix) -> Matrix:
    """Gauss-Jordan elimination. Where sparsity leaves a choice, pivots are chosen at run time."""
    size, graph = len(matrix), matrix[0][0].graph
    zero, one = graph.constant(0.0), graph.constant(1.0)
    rows = [[*row, *(one if i == j else zero for j in range(size))] for i, row in enumerate(matrix)]
    unused, pivot_rows = list(range(size)), {}
    while unused:
        entries = {i: [j for j in range(size) if not rows[i][j].equals(0)] for i in unused}
        pivot = min(unused, key=lambda i: len(entries[i]))
        if not entries[pivot]:
            raise ZeroDivisionError("the matrix is singular")
        column = entries[pivot][0]
        unused.remove(pivot)
        for other in unused if len(entries[pivot]) > 1 else []:
            if column in entries[other]:
                a, b = abs(rows[pivot][column]), abs(rows[other][column])
                pairs = list(zip(rows[pivot], rows[other], strict=True))
                rows[pivot] = [a.apply("if_less", b, second, first) for first, second in pairs]
                rows[other] = [a.apply("if_less", b, first, second) for first, second in pairs]
        scale = 1.0 / rows[pivot][column]
        rows[pivot] = [entry * scale for entry in rows[pivot]]
        for other in set(range(size)) - {pivot}:
            if (factor := rows[other][column]).equals(0):
                continue
            rows[other] = [x - factor * y for x, y in zip(rows[other], rows[pivot], strict=True)]
            rows[other][column] = zero
        pivot_rows[column] = pivot
    return [rows[pivot_rows[column]][size:] for column in range(size)]
