"""What every solve in stages has, whether it balances or packs."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from .mend import Mended
from .start import Question

AT_REST = "the jobs stayed where the last certified answer left them; another empty delta goes on"


class _Findings(Protocol):
    trouble: str


F = TypeVar("F", bound=_Findings)


@dataclass
class Staged(Generic[F]):
    """It has an answer from the start, and can be pickled between its stages."""

    question: Question
    mended: Mended
    progress: F

    def end_with(self, progress: F) -> None:
        """Take what `finish` returned in another process."""
        self.progress = progress

    def break_off(self, trouble: str) -> None:
        """The slow steps did not run to their end. `trouble` says why, and completes "and then"."""
        self.progress.trouble = trouble

    @property
    def leaves_jobs_waiting(self) -> bool:
        return len(self.mended.model.jobs) < len(self.question.model.jobs)

    @property
    def size(self) -> int:
        """How many records it holds."""
        return len(self.question.model.jobs) + len(self.question.model.pairs)
