"""A share on the terminal. Standard output has its tests and nothing else."""

import click

from trimtab._cli_shared.terminal import warn
from trimtab._words import counted, number

from .plan import Fewest, Share


def print_share(share: Share, how: str) -> None:
    """`how` says what was read."""
    proof = share.certificate
    click.echo(
        f"Read {how}.\nRunner {share.runner} of {share.runner_count} has {len(share.tests):,} of"
        f" {share.test_count:,}, which take {number(share.seconds)}. The slowest takes"
        f" {number(proof.makespan)}, and no split beats {number(proof.makespan_lower_bound)}.",
        err=True,
    )
    if not share.tests:
        warn("this runner has no tests; a test command that is given none may run them all")
    for name in share.tests:
        click.echo(name)


def print_fewest(fewest: Fewest, within: str) -> None:
    proof = "and no fewer can"
    if fewest.needed < fewest.runners:
        proof = f"no split for fewer was found, and none for fewer than {fewest.needed:,} exists"
    click.echo(
        f"{counted(fewest.runners, 'runner')} can end within {within}, {proof}."
        f" The slowest takes {number(fewest.slowest)}.",
        err=True,
    )
