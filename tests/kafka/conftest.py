import pytest
from click.testing import CliRunner

from trimtab._cli import program


@pytest.fixture
def plan(server):
    return lambda *words: CliRunner().invoke(program, [*words, "--server", server.address])
