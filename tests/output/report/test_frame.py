import numpy as np
import pytest
from matplotlib.figure import Figure

from nsbl.output.figures import canvas
from nsbl.output.report.frame import lay_out
from nsbl.output.report.pictures import LARGE


@pytest.mark.parametrize(
    ("x", "y", "is_log"),
    [
        ((-3, 7), (0.1, 0.35), False),
        ((2, 900), (1e6, 4e6), True),
        ((0, 1e-7), (5e7, 5e7 + 3), False),
    ],
)
def test_ticks_and_labels_are_those_that_matplotlib_would_draw(x, y, is_log):
    ax = Figure(LARGE).add_subplot()
    ax.plot(x, y)
    canvas.label(ax, "cost in $", "y")
    if is_log:
        canvas.logarithmic(ax, "x")
    lay_out(ax, LARGE)
    ours = {(t.get_text(), t.get_va()): t.get_position() for t in ax.figure.texts}
    expected = {("cost in \\$", "top"), ("y", "center")}
    for index, (axis, va) in enumerate([(ax.xaxis, "top"), (ax.yaxis, "center_baseline")]):
        for label in axis.get_majorticklabels():
            point = np.where(np.arange(2) == index, label.get_position(), (x[0], y[0]))
            place = (ax.transData + ax.transAxes.inverted()).transform(point)[index]
            if 0 <= place <= 1:
                expected.add(key := (label.get_text(), va))
                assert ours[key][index] == pytest.approx(place, abs=1e-6)
        if offset := axis.get_major_formatter().get_offset():
            expected.add((offset, ("top", "baseline")[index]))
    assert set(ours) == expected
