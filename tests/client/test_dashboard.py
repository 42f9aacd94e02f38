"""`trimtab dashboard` as a server: its sums, whom it answers, and what it says of trouble."""

import random
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
import trustme

import trimtab
from tests.pages import Dashboard
from tests.processes import Redis, Server, wait_until
from trimtab._cli.dashboard.board import Board

TOKEN, MARKUP = "a-secret-token", '<img src=x onerror="document.title=1">'
HOSTS = {f"{z}{k}": {"labels": {"zone": z}, "capacity": {"disk": 90}} for z in "ab" for k in (1, 2)}
JOBS = {name: {"size": 5, "demand": {"disk": 9}} for name in (MARKUP, *"stuvwxy")}


def test_the_sums_follow_every_kind_of_change(client, name):
    rng, schedule = random.Random(0), client.create_schedule(name, JOBS, HOSTS, time_limit=0.1)
    watch = schedule.watch()
    board = Board(next(watch).snapshot)
    for _ in range(40):
        job, host = rng.choice(list(JOBS)), rng.choice(list(HOSTS))
        size = rng.choice((rng.uniform(1, 9), 1e18))
        change = trimtab.Batch().add({job: {"size": size, "demand": {"disk": rng.randint(0, 70)}}})
        if host in board.mirror.machines and rng.random() < 0.3:
            change.remove_machines([host])
        else:
            change.add_machines({host: HOSTS[host] | {"speed": rng.choice((1, 2))}})
        schedule.apply(change.report({rng.choice(list(JOBS)): rng.uniform(1, 9)}))
        board.advance(next(watch).revision)
        fresh = Board(stored := schedule.get())
        assert board.tally.sums("") == {name: own for name, own in stored.loads.items() if own}
        assert board.tally.sums("disk") == fresh.tally.sums("disk")
        assert all(board.tally.on(each) == fresh.tally.on(each) for each in HOSTS)
        assert board.waiting == JOBS.keys() - set(stored.assignment)
    watch.close()


@pytest.mark.slow
def test_another_site_cannot_read_it(dashboard):
    own = {"X-Trimtab": "1"}
    assert dashboard.get("/view", **own)[0] == 200
    assert dashboard.get("/view")[0] == dashboard.get("/drain")[0] == 403
    for host in ("elsewhere.example", "127.0.0.1.elsewhere.example", "localhost:1@elsewhere"):
        assert (
            dashboard.get("/view", Host=host, **own)[0] == dashboard.get("/", Host=host)[0] == 403
        )


@pytest.mark.slow
def test_the_page_follows_a_schedule_and_says_when_the_server_is_lost(browser, tmp_path):
    (tokens := tmp_path / "tokens").write_text(f"read-write {TOKEN}\n")
    with (
        Server(tmp_path / "server", "--token-file", tokens) as server,
        trimtab.Client(server.address, token=TOKEN) as client,
        Dashboard(tmp_path / "page", server.address, "--token", TOKEN) as dashboard,
    ):
        schedule = client.create_schedule("shards & <b>", JOBS, HOSTS)
        browser.visit(dashboard.url())
        browser.click("shards & <b>")
        browser.await_text("#head", "Certified")
        browser.await_text("#charts", "zone a.*disk.*zone b")
        browser.find_element("id", "find").send_keys("onerror")
        browser.await_text("#found", MARKUP)
        browser.click("What if I drain it?")
        browser.await_text("#drain", "2 jobs would move off it")
        assert schedule.get().revision == 1

        schedule.drain("a1")
        browser.await_text("#moves", "set to drain")
        browser.await_text("#charts", r"a1 \(draining\)")
        browser.await_text("#drain", "has changed since this plan")
        assert browser.title == "shards & <b> · Trimtab" and not browser.each("img, h1 b", "1")
        fetched = browser.execute_script("return performance.getEntries().map((each) => each.name)")
        for url in (url for url in fetched if "://" in url):
            path = url.removeprefix(f"http://127.0.0.1:{dashboard.port}").partition("#")[0]
            assert path.startswith("/")
            assert TOKEN not in dashboard.get(path, **{"X-Trimtab": "1"})[1]

        server.stop()
        browser.await_text("#trouble", "The server is lost")
        server.start()
        schedule.drain("b1")
        browser.await_text("#trouble", "^$")
        browser.await_text("#head", "Revision3")


@pytest.mark.slow
def test_over_tls_with_a_read_only_token(browser, tmp_path):
    (authority := trustme.CA()).cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    pair = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    pair.write_to_path(own := tmp_path / "own.pem")
    (tokens := tmp_path / "tokens").write_text(f"read-write writer\nread-only {TOKEN}\n")
    flags = "--token-file", tokens, "--tls-cert", own, "--tls-key", own
    with (
        Server(tmp_path / "server", *flags) as server,
        trimtab.Client(server.address, token="writer", tls=trimtab.Tls(ca=ca)) as client,
        Dashboard(tmp_path / "page", server.address, "--token", TOKEN, "--ca", ca) as dashboard,
    ):
        browser.visit(dashboard.url())
        browser.await_text("#head", f"The server at {server.address} has no schedule")
        program = f"{shlex.quote(sys.executable)} -m trimtab"
        command = browser.text("pre").replace("| trimtab", f"| {program}")
        subprocess.run(f"{command} --token writer", shell=True, check=True, capture_output=True)
        browser.click("first")
        browser.click("What if I drain it?")
        browser.await_text("#drain", "token is read-only")
        huge = {f"huge{k}": {"size": 1, "demand": {"gpu": 1}} for k in range(21)}
        client.schedule("first").add(huge)
        browser.search("huge9")
        browser.await_text("#found", "It waits for a machine.*it needs 1 of 'gpu'")


@pytest.mark.slow
def test_a_dashboard_that_hangs_gets_a_banner(browser, client, name, dashboard):
    client.create_schedule(name, JOBS, HOSTS)
    browser.visit(dashboard.url(schedule=name))
    browser.await_text("#head", "Certified")
    dashboard.process.send_signal(signal.SIGSTOP)
    try:
        browser.await_text("#trouble", "does not answer")
    finally:
        dashboard.process.send_signal(signal.SIGCONT)
    browser.await_text("#trouble", "^$")


@pytest.mark.slow
def test_what_a_store_has_lost_leaves_the_page(browser, tmp_path):
    with (
        Redis(tmp_path / "redis") as redis,
        Server(tmp_path / "server", "--redis-url", redis.url) as server,
        trimtab.Client(server.address) as client,
        Dashboard(tmp_path / "page", server.address) as dashboard,
    ):
        schedule = client.create_schedule("s", JOBS, HOSTS)
        schedule.add({"kept": 1})
        shutil.copytree(data := redis.folder / "appendonlydir", tmp_path / "backup")
        schedule.add({"lost": 1})
        browser.visit(dashboard.url(schedule="s", drain="a1"))
        browser.await_text("#moves", "lost")
        browser.await_text("#drain", "would move")
        # It does not see the store until that is at the same revision again.
        dashboard.process.send_signal(signal.SIGSTOP)
        try:
            redis.kill()
            shutil.rmtree(data)
            shutil.copytree(tmp_path / "backup", data)
            server.stop()
            redis.start()
            server.start()
            assert schedule.add({"other": 1}).revision == 3
        finally:
            dashboard.process.send_signal(signal.SIGCONT)
        browser.await_text("#head", "gone back: revision 3")
        assert [row[2] for row in browser.await_rows("Moves")] == ["other", "kept"]
        assert "No plan is kept" in browser.text("#drain")
        wait_until(lambda: not browser.text("#trouble"))
