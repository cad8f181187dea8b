"""A specification with its data read and its filter compiled, each when first needed."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nsbl.data.conditioning import conditioned, with_steps
from nsbl.data.holds import Hold
from nsbl.data.reading import open_table, records_of
from nsbl.data.record import Record
from nsbl.equations.disturbances import Disturbance, disturbed
from nsbl.equations.language.expression import Number
from nsbl.equations.laws import Law
from nsbl.equations.model import Model
from nsbl.errors import InputError
from nsbl.likelihood.dynamics import Dynamics
from nsbl.likelihood.filter import Filter, Starts, lanes_for
from nsbl.likelihood.population import PopulationFilter
from nsbl.likelihood.scales import Scales, estimate_scales, guess_starts
from nsbl.likelihood.schedule import Schedule
from nsbl.likelihood.scheme import Scheme
from nsbl.problem.specification import Specification


class FitSetup:
    """`model` and `dynamics` hold the disturbances; those of `specification` are as written."""

    def __init__(
        self,
        specification: Specification,
        records: list[Record] | None = None,
        disturbances: Sequence[Disturbance] = (),
        compiled: dict[Any, Dynamics] | None = None,
    ) -> None:
        self.specification, self.disturbances = specification, tuple(disturbances)
        self.model = disturbed(specification.model, disturbances)
        self._compiled = compiled or {(): specification.dynamics}
        if records is not None:
            self.records = records
        elif all(section.file is not None for section in specification.data):
            _ = self.records  # bad data is reported now, and later changes to a frame do no harm

    def changed(
        self, disturbances: Sequence[Disturbance] | None = None, stride: int | None = None
    ) -> "FitSetup":
        """Its kernel is compiled only if no setup that it stems from had one of that shape."""
        records = [replace(r, stride=stride) for r in self.records] if stride else self.records
        chosen = self.disturbances if disturbances is None else disturbances
        return FitSetup(self.specification, records, chosen, self._compiled)

    def with_laws(self, laws: Sequence[Law]) -> "FitSetup":
        return FitSetup(self.specification.with_laws(laws), self.records, self.disturbances)

    @property
    def is_sketch(self) -> bool:
        """Whether polynomials still stand for its `discover` and `curve`."""
        return bool(self.model.sites and not self.specification.laws)

    @property
    def is_a_signal(self) -> bool:
        """Whether the records are a sensor's samples, whose spectra show its noise."""
        model = self.specification.model
        has_replicates = not model.is_static and any(r.has_replicates for r in self.records)
        has_counts = any(channel.is_count for channel in model.channels)
        return not (
            model.acts_at_rows or model.each or model.is_large or has_replicates or has_counts
        )

    @cached_property
    def varying_inputs(self) -> list[str]:
        """Those that change within some record. Any other is a constant, or is idle."""
        signals = self.specification.model.signals
        spans = np.max([np.ptp(record.signals[:, :, 0], axis=0) for record in self.records], axis=0)
        varying = {name.rstrip("'") for name, span in zip(signals, spans, strict=False) if span}
        return [name for name in self.specification.inputs if name in varying]

    @property
    def is_driven(self) -> bool:
        return bool(self.varying_inputs)

    @property
    def may_be_thinned(self) -> bool:
        """Unless the user, or a filter that was found, has said which observations to use."""
        is_told = any(section.every or section.lowpass for section in self.specification.data)
        return not is_told and all(record.stride == 1 for record in self.records)

    @property
    def dynamics(self) -> Dynamics:
        shapes = (disturbance.shape for disturbance in self.disturbances)
        if (key := tuple(filter(None, shapes))) not in self._compiled:
            self._compiled[key] = Dynamics(self.model)
        return self._compiled[key]

    @cached_property
    def records(self) -> list[Record]:
        specification = self.specification
        records = specification.runs or [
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
        return [
            with_steps(self.prepared(record).thinned(), self.model, self.disturbances, position)
            for position, record in enumerate(self.records)
        ]

    def unthinned(self, position: int) -> Record:
        """A fitted record as the likelihood would see it, if its stride were 1."""
        prepared = self.prepared(self.records[position])
        return with_steps(prepared, self.model, self.disturbances, position)

    @property
    def holds(self) -> dict[str, Hold]:
        chosen = {d.place: d.facts["hold"] for d in self.disturbances if d.form == "hold"}
        return {name: source.hold for name, source in self.specification.inputs.items()} | chosen

    def prepared(self, record: Record) -> Record:
        return conditioned(record, self.model, self.disturbances, self.holds)

    @cached_property
    def scales(self) -> Scales:
        return estimate_scales(self.model, self.used)

    @cached_property
    def filter(self) -> Filter:
        return self.filter_on(self.used)

    def filter_on(
        self, records: Sequence[Record], starts: Starts | None = None, scheme: Scheme | None = None
    ) -> Filter:
        """`starts` may be those of a setup with other disturbances."""
        model, dynamics, lanes = self.model, self.dynamics, lanes_for(self.dynamics)
        starts, own = starts or guess_starts(model, records, self.scales), len(model.own_states)
        room = ((0, 0), (0, len(model.states) - own))
        mean, sd = starts.mean[:, :own], starts.sd[:, :own]
        starts = replace(starts, mean=np.pad(mean, room), sd=np.pad(sd, room, constant_values=1.0))
        memory = 1 / self.scales.frequency
        scheme = scheme or Scheme(integrator="stiff" if model.is_large else "explicit")
        kind = PopulationFilter if model.each else Filter
        return kind(dynamics, lanes, Schedule(model, records), starts, memory, scheme)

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
        return repr(
            (*parts, self.checksum, *model.events, *model.constraints, *model.pasts, *model.lags)
        )


def check_observed(model: Model, records: Sequence[Record]) -> None:
    for index, channel in enumerate(model.channels):
        if all(np.isnan(r.observed[:: r.stride, index]).all() for r in records):
            remedy = "Check the column, and rows and every under [data]."
            raise InputError(f"[observe] {channel.column}", "the column has no values", remedy)
        place, values = (
            f"[observe] {channel.column}",
            np.concatenate([r.observed[:, index] for r in records]),
        )
        values, (low, high) = values[~np.isnan(values)], channel.limits
        if not np.any((low < values) & (values < high)):
            fault = (
                f"every reading, from {values.min():g} to {values.max():g}, is at or past a limit"
            )
            raise InputError(f"{place} limits", fault, "Give them in the column's units.")
        steps = np.abs(np.diff(values))
        if (
            channel.period
            and not model.is_static
            and len(steps)
            and np.median(steps) > channel.period
        ):
            fault = "the readings move by more than that from one row to the next"
            raise InputError(f"{place} period", fault, "Give it in the column's units.")
    longest = max(float(np.ptp(record.times)) / record.time_scale for record in records)
    for past in model.pasts:
        if (
            isinstance(past.length, Number)
            and past.length.value >= max(np.ptp(r.times) for r in records) > 0
            and not model.is_imported
        ):
            fault = f"the delay {past.length.value:g} is as long as the whole record"
            raise InputError(past.place, fault, "Give it in the equations' unit of time.")
    for delay in model.delays:
        if isinstance(delay.length, Number) and abs(delay.length.value) >= longest:
            fault = f"{delay.length.value:g} is as long as the whole record, {longest:g}"
            raise InputError(
                f"[inputs] {delay.signal}, delay", fault, "Give it in the data's time."
            )
