"""The examples, and the snippets of the README and the docs, run as written."""

import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from trimtab_server._settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These are what set up and run the tests.
SET_UP = re.compile(r"^(make|pip) .*\n", re.MULTILINE)


def run(*command, cwd, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path} | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_demo_certifies_every_update(tmp_path):
    said = run(sys.executable, ROOT / "examples/demo.py", cwd=tmp_path)
    assert said.count("Revision") == said.count("Certified") == 8
    assert "(forced)" in said
    for part in said.split("Revision")[2:]:
        listed = part.count(" -> ") + sum(map(int, re.findall(r"and (\d+) more", part)))
        assert listed == sum(map(int, re.search(r"(\d+) placed, (\d+) moved", part).groups()))


@pytest.mark.slow
def test_the_valkey_balancer_beats_an_even_split_and_loses_no_key(tmp_path):
    assert "keys are intact" in run(sys.executable, ROOT / "examples/valkey_demo.py", cwd=tmp_path)


@pytest.mark.slow
def test_the_valkey_balancer_reports_a_failed_migration_and_tries_again(client, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from valkey_demo import SLOTS, Balancer, Cluster, key_of

    with Cluster() as cluster:
        full, empty = cluster.add(range(SLOTS)), cluster.add()
        cluster.send([(tenant, ("SET", key_of(tenant, 0), "x")) for tenant in range(10)])
        balancer = Balancer(client, cluster.seed)
        cluster.nodes[empty].execute_command("ACL", "SETUSER", "default", "-cluster|syncslots")
        balancer.sample()
        balancer.report()
        outcome = balancer.run()
        assert outcome.failed and not outcome.done and set(cluster.owners()) == {full}

        cluster.nodes[empty].execute_command("ACL", "SETUSER", "default", "+cluster|syncslots")
        balancer.report()
        assert not balancer.run().failed
        assert cluster.nodes[empty].dbsize() == 5
        owners, assignment = cluster.owners(), balancer.schedule.get().assignment
        assert all(owners[int(job.partition("-")[0])] == node for job, node in assignment.items())
        balancer.schedule.delete()


@pytest.mark.slow
def test_splitting_tests_keeps_them_on_their_runners(tmp_path):
    (tmp_path / "times").write_text(json.dumps({"a": 30, "b": 20, "c": 10, "new": 20}))
    (tmp_path / "plan").write_text(json.dumps(before := {"a": "m2", "b": "m1", "c": "m2"}))
    run(sys.executable, ROOT / "examples/split_tests.py", "times", "2", "plan", cwd=tmp_path)
    assert json.loads((tmp_path / "plan").read_text()) == before | {"new": "m1"}


@pytest.mark.skipif(not shutil.which("npm"), reason="npm is not installed")
@pytest.mark.slow
def test_the_node_client_needs_only_the_protos(server, tmp_path):
    shutil.copytree(ROOT / "protos", tmp_path / "protos")
    folder = shutil.copytree(ROOT / "examples/node", tmp_path / "examples/node")
    run("npm", "install", "--no-package-lock", "--no-audit", "--ignore-scripts", cwd=folder)
    said = run("node", "client.mjs", server.address, cwd=folder)
    assert re.findall(r"^(revision \d|rejected)", said, re.M) == [
        "revision 2",
        "rejected",
        "revision 3",
    ]
    assert "revision 2: makespan 12, certified true" in said


SNIPPETS = [
    pytest.param(language, SET_UP.sub("", code), id=f"{page.stem}-{k}")
    for page in PAGES
    for k, (language, code) in enumerate(
        re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    )
    if SET_UP.sub("", code).strip()
]


@pytest.mark.parametrize(("language", "code"), SNIPPETS)
@pytest.mark.slow
def test_a_snippet_runs(server, tmp_path, language, code):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    code = code.replace("Client()", 'Client("127.0.0.1:50051")')
    code = code.replace("127.0.0.1:50051", server.address)
    program = (sys.executable, "-c") if language == "python" else ("sh", "-ec")
    for _ in range(2 if "create_schedule" in code else 1):  # It must leave nothing in its own way.
        assert run(*program, code, cwd=tmp_path, TRIMTAB_SERVER=server.address).strip()


def test_the_docs_name_every_flag_of_the_server_and_link_to_what_exists():
    manual = (ROOT / "docs/operations.md").read_text("utf-8")
    flags = [f"`--{field.name.replace('_', '-')}`" for field in dataclasses.fields(Settings)]
    assert [flag for flag in flags if flag not in manual] == []
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_client_alone_has_the_version_and_the_floors_of_the_whole():
    whole, alone = (
        tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
        for folder in (".", "client")
    )
    assert whole["version"] == alone["version"]
    assert set(alone["dependencies"]) < set(whole["dependencies"])


@pytest.mark.parametrize("address", ["::1:7000", "[::1]:7000"])
def test_the_valkey_balancer_takes_ipv6_addresses(monkeypatch, address):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from valkey_balancer import connect

    settings = connect(address).connection_pool.connection_kwargs
    assert (settings["host"], settings["port"]) == ("::1", 7000)
