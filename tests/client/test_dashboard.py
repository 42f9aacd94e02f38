"""`trimtab dashboard`, over HTTP and in a real Chromium."""

import contextlib
import http.client
import os
import random
import re
import shutil
import sys

import pytest
from selenium import webdriver
from selenium.common import StaleElementReferenceException

import trimtab
from tests.processes import Process, Server, free_port, wait_until
from trimtab._cli.dashboard.board import Board

TOKEN, MARKUP = "a-secret-token", '<img src=x onerror="document.title=1">'
HOSTS = {f"{z}{k}": {"labels": {"zone": z}, "capacity": {"disk": 90}} for z in "ab" for k in (1, 2)}
JOBS = {name: {"size": 5, "demand": {"disk": 9}} for name in (MARKUP, *"stuvwxy")}


class Dashboard(Process):
    def __init__(self, folder, address, *flags):
        self.port = free_port()
        command = [sys.executable, "-m", "trimtab", "dashboard", "--port", str(self.port)]
        super().__init__(folder, [*command, "--server", address, *flags])

    def is_ready(self):
        return "The dashboard is at" in self.log.read_text()

    def get(self, path, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("GET", path, headers=headers)
            reply = connection.getresponse()
            return reply.status, f"{reply.headers}{reply.read().decode()}"


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    for flag in (
        "headless",
        "disable-dev-shm-usage",
        "no-proxy-server",
        *["no-sandbox"] * (os.getuid() == 0),
    ):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def test_the_sums_follow_every_kind_of_change(client, name):
    rng, schedule = random.Random(0), client.create_schedule(name, JOBS, HOSTS, time_limit=0.1)
    board, watch = Board(), schedule.watch()
    board.reset(next(watch).snapshot)
    for _ in range(40):
        job, host = rng.choice(list(JOBS)), rng.choice(list(HOSTS))
        change = trimtab.Batch().add(
            {job: {"size": rng.randint(1, 9), "demand": {"disk": rng.randint(0, 70)}}}
        )
        if host in board.mirror.machines and rng.random() < 0.3:
            change.remove_machines([host])
        else:
            change.add_machines({host: HOSTS[host] | {"speed": rng.choice((1, 2))}})
        schedule.apply(change)
        board.advance(next(watch).revision)
        (fresh := Board()).reset(schedule.get())
        for each in HOSTS:
            assert (board.loads[each], board.jobs_on[each]) == (
                fresh.loads[each],
                fresh.jobs_on[each],
            )
            assert board.used["disk"][each] == fresh.used["disk"][each]
    watch.close()


@pytest.mark.slow
def test_another_site_cannot_read_it(server, tmp_path):
    with Dashboard(tmp_path, server.address) as dashboard:
        own = {"X-Trimtab": "1"}
        assert dashboard.get("/view", **own)[0] == 200
        assert dashboard.get("/view")[0] == dashboard.get("/drain")[0] == 403
        for host in ("elsewhere.example", "127.0.0.1.elsewhere.example", "localhost:1@elsewhere"):
            assert (
                dashboard.get("/view", Host=host, **own)[0]
                == dashboard.get("/", Host=host)[0]
                == 403
            )


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="Chromium's driver is not installed")
@pytest.mark.slow
def test_the_page_follows_a_schedule_and_says_when_the_server_is_lost(tmp_path):
    (tokens := tmp_path / "tokens").write_text(f"read-write {TOKEN}\n")
    with (
        Server(tmp_path / "server", "--token-file", tokens) as server,
        trimtab.Client(server.address, token=TOKEN) as client,
        Dashboard(tmp_path / "page", server.address, "--token", TOKEN) as dashboard,
        chromium() as browser,
    ):

        def await_text(part, pattern):
            script = f"return document.getElementById('{part}').textContent"
            wait_until(lambda: re.search(pattern, browser.execute_script(script)), 30)

        def click(label):
            def try_once():
                with contextlib.suppress(StaleElementReferenceException, IndexError):
                    browser.find_elements("link text", label)[0].click()
                    return True

            wait_until(try_once, 30)

        schedule = client.create_schedule("shards & <b>", JOBS, HOSTS)
        browser.get(f"http://127.0.0.1:{dashboard.port}/")
        click("shards & <b>")
        await_text("head", "Certified")
        await_text("charts", "(?s)zone a.*disk.*zone b")
        browser.find_element("id", "find").send_keys("onerror")
        await_text("found", re.escape(MARKUP))
        click("What if I drain it?")
        await_text("drain", "2 jobs would move")
        assert schedule.get().revision == 1

        schedule.drain("a1")
        await_text("moves", "set to drain")
        await_text("charts", r"a1 \(draining\)")
        wait_until(lambda: browser.find_elements("css selector", "#drain.old"), 30)
        assert browser.title == "Trimtab" and not browser.find_elements("css selector", "img, h1 b")
        fetched = browser.execute_script("return performance.getEntries().map((each) => each.name)")
        for url in (url for url in fetched if "://" in url):
            path = url.removeprefix(f"http://127.0.0.1:{dashboard.port}").partition("#")[0]
            assert (
                path.startswith("/") and TOKEN not in dashboard.get(path, **{"X-Trimtab": "1"})[1]
            )

        server.stop()
        await_text("trouble", "The server is lost")
        server.start()
        schedule.drain("b1")
        await_text("trouble", "^$")
        await_text("head", "Revision3")
