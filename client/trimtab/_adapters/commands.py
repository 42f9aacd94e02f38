"""The command that each adapter adds to the `trimtab` program."""

from .kafka.commands import kafka
from .kubernetes.commands import kubernetes
from .splits.commands import split

ADAPTER_COMMANDS = (kafka, kubernetes, split)
