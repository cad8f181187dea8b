"""A few thousand representative rows of long records, for a quick first search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsbl.data.record import Record

_SAMPLES_PER_RADIAN = 5
_WINDOWS = 4


def excerpt(records: Sequence[Record], frequency: float, most: int) -> list[Record]:
    """Drop oversampled rows first, then keep evenly spread records or windows."""
    total = sum(map(len, records))
    if total <= most:
        return list(records)
    spacing = max(records, key=len).spacing
    stride = max(1, min(total // most, int(1 / (_SAMPLES_PER_RADIAN * frequency * spacing))))
    has_inputs = any(r.has_events or (r.signals != r.signals[0]).any() for r in records)
    if has_inputs:
        # An input's rows cannot be dropped, and each must be stepped over, even between readings.
        unread = total // max(sum(int(record.is_read.sum()) for record in records), 1)
        most *= min(max(stride, unread), 4)
    else:
        records = [replace(record, stride=stride).thinned() for record in records]
    length = most // _WINDOWS
    windows = [
        record.part(first, first + length)
        for record in records
        for first in range(0, max(len(record) - length // 2, 1), length)
    ]
    count = max(1, round(len(windows) * most / sum(map(len, windows))))
    if count >= len(windows):
        return list(records)
    return [windows[index] for index in np.linspace(0, len(windows) - 1, count).astype(int)]
