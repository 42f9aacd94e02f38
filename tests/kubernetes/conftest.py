import json

import pytest
from click.testing import CliRunner

from trimtab._cli import program


@pytest.fixture
def run(server, tmp_path):
    """`plan --json` on a saved file."""

    def command(content, flags="--pack", code=0):
        if isinstance(content, list):
            content = json.dumps({"items": content, "kind": "List"})
        (path := tmp_path / "saved").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        words = ["kubernetes", "plan", str(path), "--json", "--server", server.address]
        done = CliRunner().invoke(program, [*words, *flags.split()])
        assert done.exit_code == code, done.output or done.exception
        return done.output if code else json.loads(done.stdout)

    return command
