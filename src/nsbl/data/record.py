"""One unbroken run of an experiment."""

from dataclasses import dataclass, replace

import numpy as np

from nsbl.arrays import Floats


@dataclass(frozen=True)
class Record:
    name: str
    times: Floats  # (rows,), in model time
    observed: Floats  # (rows, channels), NaN where missing
    signals: Floats  # (rows, signals, 4): a cubic in the time since the row, constant first
    stride: int = 1  # the likelihood uses every stride-th observation
    time_scale: float = 1.0
    lowpass: float | None = None
    is_from_start: bool = True  # so that [initial] applies
    source: "Record | None" = None  # what this is a part of, for the inputs before it began

    @property
    def whole(self) -> "Record":
        return self.source or self

    def __len__(self) -> int:
        return len(self.times)

    def part(self, first: int, end: int) -> "Record":
        return replace(
            self,
            times=self.times[first:end],
            observed=self.observed[first:end],
            signals=self.signals[first:end],
            is_from_start=self.is_from_start and first == 0,
            source=self.whole,
        )

    def thinned(self) -> "Record":
        """With the stride applied. Rows that carry a changing input stay, as missing values."""
        if self.stride == 1:
            return self
        if not self.signals[:, :, 1:].any() and (self.signals == self.signals[0]).all():
            rows = slice(None, None, self.stride)
            kept = {name: getattr(self, name)[rows] for name in ("times", "observed", "signals")}
            return replace(self, stride=1, **kept)
        observed = np.full_like(self.observed, np.nan)
        observed[:: self.stride] = self.observed[:: self.stride]
        return replace(self, stride=1, observed=observed)
