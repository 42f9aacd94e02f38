"""The command that each adapter adds to the `trimtab` program."""

from .kafka.commands import kafka
from .splits.commands import split

ADAPTER_COMMANDS = (kafka, split)
