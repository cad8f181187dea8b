"""A warning, as it appears in the summary."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    code: str
    fault: str
    remedy: str

    def as_json(self) -> dict[str, str]:
        return {"code": self.code, "message": f"{self.fault} {self.remedy}", "remedy": self.remedy}
