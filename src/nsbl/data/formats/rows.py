"""Decides for each row of a table's body whether it is data, a gap, a footer or broken."""

import re
from dataclasses import dataclass, field

from nsbl.data.formats.cells import Fault, counted, shown
from nsbl.data.formats.layout import Layout
from nsbl.data.formats.shape import Row, filled_width

_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|summe|mean|average):?", re.IGNORECASE)


@dataclass
class RowJudge:
    """Keeps the tally from which the notes are written. Faults are held by line number."""

    layout: Layout
    line_word: str = "line"
    spaced: bool = False
    faults: dict[int, Fault] = field(default_factory=dict)
    _events: dict[str, tuple[int, int]] = field(default_factory=dict)

    def cells(self, row: Row, line: int) -> Row | None:
        """The row at the table's width, or None if it is to be left out."""
        width = len(self.layout.names)
        if not any(row):
            # With no time on the rows, dropping one would shift every later sample.
            if width > 1 and (len(row) < 2 or self.layout.has_clock):
                self.tally("Skipped {} with nothing on it", line)
                return None
            self.tally("Took {} with nothing on it for a missing sample", line)
            return [""] * width
        if len(row) == width:
            return row
        count = filled_width(row)
        if count > width or (len(row) < width and (self.spaced or _is_remark(row))):
            self.faults[line] = Fault(
                f"{shown(' '.join(row))} has {counted(count, 'cell')}, "
                f"but the table has {counted(width, 'column')}",
                "Correct it, or leave it out with rows under [data].",
            )
        elif len(row) < width:
            self.tally("Filled up {} that ended early with missing values", line)
        return [*row, *[""] * width][:width]

    def is_footer(self, row: Row, line: int, earlier: Row) -> bool:
        """For the last row: a closing remark, or totals that would pass for a sample."""
        label = next((cell for cell in row if cell), "")
        is_summary = _SUMMARY.fullmatch(label) and not any(map(_SUMMARY.fullmatch, earlier))
        is_remark = filled_width(row) == 1 < len(self.layout.names) and _is_remark(row)
        if not is_summary and not (is_remark and label not in earlier):
            return False
        self.layout.notes.append(f"Skipped {shown(label)} on {self.line_word} {line} as a footer.")
        return True

    def tally(self, event: str, line: int) -> None:
        count, first = self._events.get(event, (0, line))
        self._events[event] = count + 1, first

    def notes(self) -> list[str]:
        return [
            f"{event.format(f'{self.line_word} {first}')}"
            + (f", and {count - 1} more like it." if count > 1 else ".")
            for event, (count, first) in self._events.items()
        ]


def _is_remark(row: Row) -> bool:
    text = "".join(row)
    return not re.search(r"\d", text[:3]) and text.lower() not in ("nan", "na")
