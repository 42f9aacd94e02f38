"""What a file of jobs holds."""

from dataclasses import dataclass, field

from ..v1.model_pb2 import Instance, Options
from .titles import Titled


@dataclass
class Content:
    instance: Instance = field(default_factory=Instance)
    assignment: dict[str, str] = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    # How the file was read, in words.
    how: str = ""
    resources: dict[str, Titled] = field(default_factory=dict)
    # The column of sizes, and what one of a job's size is in that column's kind of unit.
    size: Titled | None = None
    size_worth: float = 1.0
    # The titles of the columns that were not read.
    unused: list[str] = field(default_factory=list)

    @property
    def units(self) -> dict[str, str]:
        """The resources that were given with units, and whether each is in bytes or in seconds."""
        return {name: each.kind for name, each in self.resources.items() if each.kind}
