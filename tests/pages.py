"""The dashboard as a process, and a real Chromium that reads pages as a person would."""

import contextlib
import http.client
import os
import re
import shutil
import sys
from urllib.parse import urlencode

from selenium import webdriver
from selenium.common import ElementClickInterceptedException, StaleElementReferenceException

from tests.processes import Process, free_port, wait_until

HAS_CHROMIUM = bool(shutil.which("chromedriver"))
_PATIENCE = 30
_ROWS = """
const shown = (list) => list.querySelector("summary").textContent.startsWith(arguments[0] + " (");
const list = [...document.querySelectorAll("details")].find(shown);
const cells = (row) => [...row.cells].map((cell) => cell.textContent.trim());
return list ? [...list.querySelectorAll("tbody tr:not(.gone)")].map(cells) : [];
"""


class Dashboard(Process):
    def __init__(self, folder, address, *flags):
        self.port = free_port()
        command = [sys.executable, "-m", "trimtab", "dashboard", "--port", str(self.port)]
        super().__init__(folder, [*command, "--server", address, *map(str, flags)])

    def is_ready(self):
        return "The dashboard is at" in self.log.read_text()

    def url(self, **place):
        return f"http://127.0.0.1:{self.port}/#{urlencode(place)}"

    def get(self, path, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("GET", path, headers=headers)
            reply = connection.getresponse()
            return reply.status, f"{reply.headers}{reply.read().decode()}"


class Browser(webdriver.Chrome):
    """It can reach nothing but loopback."""

    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        for flag in ("headless", "disable-dev-shm-usage", "no-proxy-server", "hide-scrollbars"):
            options.add_argument(f"--{flag}")
        if os.getuid() == 0:
            options.add_argument("--no-sandbox")
        super().__init__(options, webdriver.ChromeService(shutil.which("chromedriver")))

    def resize(self, width, height=800):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def visit(self, url, width=1240):
        self.get("about:blank")
        self.resize(width)
        self.get(url)

    def text(self, selector="body"):
        script = "return document.querySelector(arguments[0])?.textContent ?? ''"
        return " ".join(self.execute_script(script, selector).split())

    def each(self, selector, expression):
        """What this JavaScript makes of each such element, which it calls `e`."""
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
        return self.execute_script(script, selector)

    def until(self, condition):
        try:
            return wait_until(condition, _PATIENCE)
        except TimeoutError:
            raise AssertionError(f"the page stayed as: {self.text()[:3000]}") from None

    def await_text(self, selector, pattern):
        self.until(lambda: re.search(pattern, self.text(selector)))

    def rows(self, title):
        return self.execute_script(_ROWS, title)

    def await_rows(self, title, is_right=bool):
        return self.until(lambda: (rows := self.rows(title)) and is_right(rows) and rows)

    def click(self, label, within="body"):
        def try_once():
            passing = StaleElementReferenceException, ElementClickInterceptedException, IndexError
            with contextlib.suppress(*passing):
                part = self.find_elements("css selector", within)[0]
                part.find_elements("link text", label)[0].click()
                return True

        self.until(try_once)

    def all_rows(self, title, key, is_right=bool):
        """Of a live list that is not changing, by its link to the next page."""
        within, found = f"#list-{key}", []

        def is_the_next_page(rows):
            return rows[0] not in found and is_right(rows)

        while True:
            found.extend(self.await_rows(title, is_the_next_page))
            if "Next" not in self.each(f"{within} nav a:not([aria-disabled])", "e.textContent"):
                return found
            self.click("Next", f"{within} nav")

    def search(self, text):
        field = self.find_element("id", "find")
        self.until(field.is_displayed)
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
        self.execute_script(script, field, text)
