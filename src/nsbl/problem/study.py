"""A specification with its data read and its filter compiled, each when first needed."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nsbl.compiler.machine import Kernel
from nsbl.errors import InputError
from nsbl.likelihood.filter import Filter, compile_filter, lanes_for
from nsbl.likelihood.scales import Scales, estimate_scales, guess_starts
from nsbl.likelihood.schedule import Schedule
from nsbl.model.system import Model
from nsbl.problem.specification import Specification
from nsbl.records.reading import open_table, records_of
from nsbl.records.record import Record


class Study:
    def __init__(self, specification: Specification, records: list[Record] | None = None) -> None:
        self.specification = specification
        self.model, self.dynamics = specification.model, specification.dynamics
        if records is not None:
            self.records = records
        elif all(section.file is not None for section in specification.data):
            _ = self.records  # bad data is reported now, and later changes to a frame do no harm

    @cached_property
    def records(self) -> list[Record]:
        specification = self.specification
        records = [
            record
            for section in specification.data
            for record in records_of(open_table(section), section, self.model, specification.inputs)
        ]
        if len({record.name for record in records}) < len(records):
            records = [replace(r, name=f"{r.name} ({n})") for n, r in enumerate(records, start=1)]
        check_observed(self.model, records)
        return records

    @cached_property
    def used(self) -> list[Record]:
        """The records as the likelihood sees them."""
        return [record.thinned() for record in self.records]

    @cached_property
    def scales(self) -> Scales:
        return estimate_scales(self.model, self.used)

    @cached_property
    def _kernel(self) -> Kernel:
        return compile_filter(self.dynamics, lanes_for(self.dynamics))

    @cached_property
    def filter(self) -> Filter:
        return self.filter_on(self.used)

    def filter_on(self, records: Sequence[Record]) -> Filter:
        starts = guess_starts(self.model, records, self.scales)
        schedule = Schedule(self.model, records)
        return Filter(self.dynamics, self._kernel, lanes_for(self.dynamics), schedule, starts)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the numbers read, which does not depend on how the file spelt them."""
        digest = hashlib.sha256()
        for record in self.records:
            for array in (record.times, record.observed, record.signals[:, :, 0]):
                digest.update(np.where(np.isnan(array), np.inf, array).tobytes())
        return digest.hexdigest()

    @property
    def fingerprint(self) -> str:
        model, specification = self.model, self.specification
        equations = [equation.residual for equation in model.equations]
        layout = [(len(record), record.stride) for record in self.records]
        parts = (equations, model.channels, model.initial, specification.inputs, layout)
        return repr((*parts, self.checksum))


def check_observed(model: Model, records: Sequence[Record]) -> None:
    for index, channel in enumerate(model.channels):
        if all(np.isnan(r.observed[:: r.stride, index]).all() for r in records):
            remedy = "Check the column, and rows and every under [data]."
            raise InputError(f"[observe] {channel.column}", "the column has no values", remedy)
