"""`make clients`: the Go and Java examples, and the Python client installed alone."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.proxies import Relay
from tests.test_examples import ROOT, run

MOST_BYTES = 80_000_000
PLATFORMS = ("win_amd64", "macosx_14_0_arm64", "macosx_14_0_x86_64", "musllinux_1_2_x86_64")


def go(folder, address):
    run("go", "generate", cwd=folder, PROTOC=f"{sys.executable} -m grpc_tools.protoc")
    return run("go", "run", ".", address, cwd=folder)


def java(folder, address):
    return run("mvn", "-q", "-B", "compile", "exec:java", f"-Dexec.args={address}", cwd=folder)


@pytest.mark.parametrize("language", [go, java])
def test_an_example_resends_a_delta_whose_reply_was_lost(server, tmp_path, language):
    shutil.copytree(ROOT / "protos", tmp_path / "protos")
    own = Path("examples", language.__name__)
    with Relay(int(server.address.rpartition(":")[2])) as relay:
        relay.cut_after = b"billing"
        print(said := language(shutil.copytree(ROOT / own, tmp_path / own), relay.address))
    assert re.findall(r"revision \d|resending", said) == [
        "revision 2",
        "resending",
        "revision 3",
        "revision 4",
    ]
    assert "revision 4: makespan 9, certified true" in said


def test_the_client_installs_alone_and_says_how_to_get_a_server(server, tmp_path):
    pip = (sys.executable, "-m", "pip", "--quiet")
    run(*pip, "wheel", "--no-deps", ROOT / "client", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    for platform in PLATFORMS:
        run(
            *pip,
            "download",
            "--only-binary=:all:",
            "--platform",
            platform,
            "-d",
            platform,
            wheel,
            cwd=tmp_path,
        )
    run(sys.executable, "-m", "venv", "--without-pip", "alone", cwd=tmp_path)
    run(*pip, "--python", tmp_path / "alone/bin/python", "install", wheel, cwd=tmp_path)
    size = sum(
        path.stat().st_size for path in (tmp_path / "alone/lib").rglob("*") if path.is_file()
    )
    print(f"\nThe client and its dependencies take {size / 1e6:.0f} MB.")
    assert size < MOST_BYTES
    solve = [tmp_path / "alone/bin/trimtab", "solve", ROOT / "examples/jobs.csv", "-m", "4"]
    assert "0.1" in run(solve[0], "--version", cwd=tmp_path)
    assert "Certified" in run(*solve, "--server", server.address, cwd=tmp_path)
    refused = subprocess.run(solve, cwd=tmp_path, capture_output=True, text=True)
    assert (
        refused.returncode == 7 and "--server" in refused.stderr and "pip install" in refused.stderr
    )
