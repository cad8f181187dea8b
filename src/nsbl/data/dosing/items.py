"""The columns of a dosing record, which NONMEM calls its data items, read and checked."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from nsbl.arrays import Flags, Floats
from nsbl.data.formats import Table
from nsbl.data.settings import DataSettings, InputSettings
from nsbl.equations.model import Channel, Model
from nsbl.errors import InputError, listing

_ALSO = {"CMT": "ADM", "DVID": "YTYPE", "DUR": "TINF"}  # Monolix's names
_OPEN = 1e100  # the far end of a censored reading that has none


class Items:
    """Every array has a value for each row that is read. An absent column is empty throughout."""

    def __init__(self, table: Table, settings: DataSettings, rows: slice) -> None:
        self.table, self.settings, self.rows = table, settings, rows
        self.count = rows.stop - rows.start
        # By a common habit, a C in a column of that name takes the row out.
        self.is_used = np.char.upper(self.labels("C")) != "C"
        self.amounts, self.intervals, self.further = map(self.numbers, ("AMT", "II", "ADDL"))
        self.is_steady, self.kinds = self.numbers("SS") != 0, self.numbers("EVID")
        if not self.column("EVID"):
            self.kinds = ((self.amounts != 0) | self.is_steady).astype(float)
        self.is_dose = self.is_used & np.isin(self.kinds, (1, 4))
        self._check()

    def column(self, item: str) -> str | None:
        """The table's own name for an item, in whatever case."""
        given = {
            "ID": self.settings.group,
            "DV": self.settings.value,
            "DVID": self.settings.channel,
        }
        names = {name.lstrip("#@ ").upper(): name for name in self.table.names}
        return given.get(item) or names.get(item) or names.get(_ALSO.get(item, item))

    def labels(self, item: str) -> np.ndarray:
        name = self.column(item)
        cells = self.table.labels(name, self.rows) if name else [""] * self.count
        return np.array(["" if c in (".", "NA") else c.removesuffix(".0") for c in cells])

    def numbers(self, item: str, empty: float = 0.0) -> Floats:
        name = self.column(item)
        values = self.table.numbers(name, self.rows) if name else np.full(self.count, np.nan)
        return np.where(np.isnan(values), empty, values)

    def refuse(self, rows: Flags, fault: str, remedy: str) -> None:
        """Raise an error at the first of these rows, if there is one."""
        if (rows := rows & self.is_used).any():
            raise InputError(self.table.place(self.rows.start + int(rows.argmax())), fault, remedy)

    def _check(self) -> None:
        amounts, is_dose, further = self.amounts, self.is_dose, self.further
        self.refuse(
            ~np.isin(self.kinds, range(5)),
            "this EVID is not supported",
            "Use 0 for a reading, 1 for a dose, 2 for neither, 3 for a reset, 4 for both of those.",
        )
        self.refuse(
            ~is_dose & (amounts != 0),
            "AMT is given, but EVID says that this is no dose",
            "Set EVID to 1, or empty AMT.",
        )
        self.refuse(amounts < 0, "AMT is negative", "Correct it, or write . for none.")
        self.refuse(
            is_dose & ((self.numbers("RATE") < 0) | (self.numbers("DUR") < 0)),
            "a RATE or a duration that the model sets (-1 or -2) is not supported",
            "Give its number, or write the inflow into the equations with step(...).",
        )
        self.refuse(
            is_dose & ((further < 0) | (further % 1 > 0)),
            "ADDL is not a count",
            "Give the number of further doses.",
        )
        self.refuse(
            is_dose & self.is_steady & ((self.numbers("SS") != 1) | (amounts == 0)),
            "only SS = 1 with an amount is supported",
            "Write the doses that led to this steady state as rows, with ADDL and II.",
        )
        self.refuse(
            is_dose & ((further > 0) | self.is_steady) & (self.intervals <= 0),
            "ADDL and SS need the time between doses",
            "Give it as II.",
        )
        self.refuse(
            np.char.startswith(self.labels("CMT"), "-"),
            "a negative CMT, which turns a compartment off, is not supported",
            "Use total = true under [observe] for what is collected between readings.",
        )

    @cached_property
    def durations(self) -> Floats:
        """Of each infusion, and 0 for a bolus."""
        rates, given = self.numbers("RATE"), self.numbers("DUR")
        self.refuse(
            self.is_dose & (rates > 0) & (given > 0),
            "a dose has both a rate and a duration",
            "Keep one.",
        )
        return np.divide(self.amounts, rates, out=given, where=rates > 0)

    def targets(self, inputs: Mapping[str, InputSettings]) -> dict[str, Flags]:
        """The doses that each input takes. Every dose must go to one."""
        amounts, labels = self.column("AMT"), self.labels("CMT")
        is_given, found = self.is_dose & (self.amounts != 0), {}
        for name, source in inputs.items():
            if not (self.table.has(source.column) and self.table.find(source.column) == amounts):
                continue
            if source.hold != "impulse":
                remedy = 'Add hold = "impulse". An infusion is then taken from RATE.'
                raise InputError(f"[inputs] {name}", f"{amounts} holds doses", remedy)
            if source.compartment is None and len(several := set(labels[is_given])) > 1:
                fault = f"the doses go to the compartments {listing(sorted(several))}"
                remedy = "Give an input for each, with compartment = its number."
                raise InputError(f"[inputs] {name}", fault, remedy)
            found[name] = is_given
            if source.compartment is not None:  # an empty cell means the first
                found[name] = is_given & (
                    np.where(labels == "", "1", labels) == str(source.compartment)
                )
        is_left = is_given & ~np.any([np.zeros(self.count, bool), *found.values()], axis=0)
        self.refuse(
            is_left,
            f"no input takes this dose into compartment {labels[is_left.argmax()] or 1}",
            'Add dose = { column = "AMT", hold = "impulse" } under [inputs], with its compartment.',
        )
        return found

    def readings(self, model: Model) -> np.ndarray:
        """(rows, channels): whether the row is one for this channel, whatever DV holds."""
        is_reading = self.is_used & (self.kinds == 0)
        if not self.column("EVID"):
            is_both = self.is_dose & (self.numbers("MDV", 1.0) == 0)
            self.refuse(
                self.is_dose & (self.numbers("DV") != 0) & np.isnan(self.numbers("MDV", np.nan)),
                "a row with both AMT and DV is a reading to Monolix, and none to NONMEM",
                "Say which, with a column MDV that is 0 for a reading and 1 for none.",
            )
            is_reading |= is_both
        is_reading &= self.numbers("MDV") == 0
        item = "DVID" if self.column("DVID") else "CMT"
        labels = self.labels(item)
        kinds = sorted(set(labels[is_reading].tolist()))
        found = []
        for number, column in enumerate(model.columns, start=1):
            if column in kinds or column in labels:
                found.append(labels == column)
            elif (
                not self.table.has(column)
                and len(model.columns) > 1
                and item == "DVID"
                and all(map(str.isdecimal, kinds))
            ):
                found.append(labels == str(number))
                if number > 1 or "1" in kinds or len(kinds) < len(model.columns):
                    self.table.notes.append(f"{column} is read where {item} is {number}.")
                else:
                    fault = f"as the first entry it is DVID 1, but the table has {listing(kinds)}"
                    remedy = f'Name each entry by its number, as in "{kinds[0]}" = ...'
                    raise InputError(f"[observe] {column}", fault, remedy)
            elif self.table.has(column) and (
                len(kinds) < 2 or self.table.find(column) != self.column("DV")
            ):
                found.append(is_reading)
            else:
                fault = (
                    f"{item} tells the readings {listing(kinds)} apart, and this is none of them"
                )
                remedy = "Name each entry under [observe] as that column does."
                if len(kinds) < len(model.columns) and item != "DVID":
                    fault = "no column says which readings are of this kind"
                    remedy = "Add a column DVID, with 1 for the first entry, 2 for the second, ..."
                if not any(kinds) and len(model.columns) == 1:
                    fault, remedy = f"{self.table.source} has no such column", "Name it DV."
                raise InputError(f"[observe] {column}", fault, remedy)
        is_listed = np.column_stack(found) & is_reading[:, None]
        if unused := sorted(set(labels[is_reading & ~is_listed.any(axis=1)].tolist())):
            self.table.notes.append(f"The readings whose {item} is {listing(unused)} are not used.")
        return np.asarray(is_listed)

    def censoring(self, channel: Channel, values: Floats) -> Floats:
        """From each censored reading to its other end, on the channel's scale; and else 0."""
        marks = np.where(np.isnan(values), 0.0, self.numbers("CENS"))
        self.refuse(
            ~np.isin(marks, (-1, 0, 1)),
            "this CENS is not supported",
            "Use 1 for at most DV, -1 for at least DV, or 0.",
        )
        self.refuse(
            (marks != 0) & channel.is_count,
            "CENS is not supported for a count",
            "Give limits under [observe].",
        )
        ends = np.where(marks != 0, self.numbers("LIMIT", np.nan), np.nan)
        self.refuse(
            marks * (values - ends) <= 0,
            "LIMIT leaves no room for this reading",
            "Give the end that lies opposite DV, or leave it empty.",
        )
        with np.errstate(all="ignore"):
            widths = np.log(ends / values) if channel.is_log else ends - values
        return np.where(np.isfinite(widths), widths, -marks * _OPEN)
