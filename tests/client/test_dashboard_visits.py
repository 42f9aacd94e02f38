"""An operator's visits to the dashboard, in a real Chromium."""

import unicodedata

import pytest
from selenium.webdriver import ActionChains, Keys

import trimtab

pytestmark = pytest.mark.slow
GIB = 2**30
WHAT_IF = "What if I drain it?"


@pytest.fixture
def visit(browser, dashboard, client, name):
    def created(jobs, machines, assignment=None, width=1240, **options):
        schedule = client.create_schedule(name, jobs, machines, assignment, **options)
        browser.visit(dashboard.url(schedule=name), width)
        browser.await_text("#head", "Revision")
        return schedule

    return created


def tile(browser, title):
    return dict(browser.each("#head dl div", "[...e.children].map((c) => c.textContent.trim())"))[
        title
    ]


def test_a_jobs_history_ends_where_the_job_is(browser, visit):
    schedule = visit({"a": 1}, ["x", "y", "z"], {"a": "x"}, confirm_moves=True)
    (first,) = schedule.drain("x").moves
    (second,) = schedule.fail(first).moves
    schedule.confirm(second)
    schedule.place({"a": first.to_machine})
    browser.search("a")
    rows = browser.await_rows("History", lambda rows: len(rows) == 5)
    assert [row[3:7] for row in reversed(rows)] == [
        ["started", "x", first.to_machine, "its machine was set to drain"],
        ["failed", "", "(stays on x)", f"its move to {first.to_machine} failed"],
        ["started", "x", second.to_machine, "its machine was set to drain"],
        ["arrived", "x", second.to_machine, "its move was confirmed"],
        ["placed", "", first.to_machine, "the caller said that it is there"],
    ]
    assert all(row[1][:2] == "20" for row in rows)
    assert f"It is on {first.to_machine}" in browser.text("#found")
    schedule.apply(trimtab.Batch().remove("a").add({"a2": 1}))
    browser.await_text("#found", "Job a .*no such job now.*removed")


def test_a_history_from_before_the_visit_is_there(browser, dashboard, client, name):
    schedule = client.create_schedule(name, {"a": 1}, ["x", "y"], {"a": "x"})
    schedule.drain("x")
    for _ in range(320):
        schedule.apply()
    browser.visit(dashboard.url(schedule=name, job="a"))
    assert browser.await_rows("History")[0][6] == "its machine was set to drain"


def test_every_waiting_job_is_listed_with_its_reason(browser, visit):
    jobs = {f"j{k}": {"size": k + 1, "demand": {"memory": (9 + k) * GIB}} for k in range(45)}
    jobs["j0"]["priority"] = 1
    visit(jobs, {"x": {"capacity": {"memory": 8 * GIB}}})
    rows = browser.all_rows(
        "Jobs that wait", "waiting", lambda own: all("needs" in r[-1] for r in own)
    )
    assert [row[0] for row in rows] == ["j0", *(f"j{k}" for k in range(44, 0, -1))]
    assert rows[1][3] == "memory 53 GiB" and "it needs 53 GiB of 'memory'" in rows[1][4]
    assert "45 jobs waiting" in browser.text("#head") and "41 to 45 of 45" in browser.text("#unmet")


def test_every_broken_rule_is_listed(browser, visit):
    visit({f"j{k}": 1 for k in range(45)}, ["x"]).drain("x")
    rows = browser.all_rows("Broken rules", "broken")
    assert len({row[2] for row in rows}) == 45 and "Some cannot leave" in browser.text("#motion")


def test_a_machine_lists_all_its_own_jobs_and_no_others(browser, visit):
    jobs = {f"j{k}": {"size": 0, "demand": {"disk": k + 1}} for k in range(38)}
    places = dict.fromkeys(jobs, "db1") | {"db1-backup": "db10"}
    room = {"capacity": {"disk": 1000}}
    visit(jobs | {"db1-backup": 0}, {"db1": room, "db10": room}, places)
    browser.search("  DB1 ")
    assert [row[0] for row in browser.all_rows("Its jobs", "jobs")] == list(jobs)[::-1]
    assert "Its jobs (38)" in browser.text("#found") and "backup" not in browser.text("#found")
    browser.click("all names with “DB1”")
    assert [row[0] for row in browser.await_rows("Jobs found")] == ["db1-backup"]


def test_a_page_of_moves_stays_put_as_more_come(browser, visit):
    schedule = visit({}, 2)
    schedule.add({f"j{k:02}": 1 for k in range(45)})
    assert len(browser.all_rows("Moves", "moves")) == 45
    last_page = browser.rows("Moves")
    schedule.add({"new": 1})
    browser.await_text("#list-moves nav", "42 to 46 of 46")
    assert browser.rows("Moves") == last_page


def test_search_ignores_the_unicode_form(browser, visit):
    visit({unicodedata.normalize("NFD", "café-1"): 1, "other": 1}, 1)
    browser.search(" CAFÉ\N{FULLWIDTH HYPHEN-MINUS}1\N{NO-BREAK SPACE}")
    browser.await_text("#found", "Job caf.*It is on")


def test_revisions_leave_the_focus_and_the_scroll_alone(browser, visit):
    sizes = {f"j{k}": 100.0 + k for k in range(30)}
    schedule = visit(sizes, {f"m{k}": {"labels": {"a": "wide" * 9}} for k in range(30)}, width=320)
    browser.await_rows("Machines")
    browser.each("#list-machines summary", "e.focus()")
    ActionChains(browser).send_keys(Keys.TAB, Keys.TAB).perform()
    link, table = browser.switch_to.active_element, "#list-machines .scroll"
    scrolled, machine = browser.each(table, "e.scrollLeft = 60"), browser.rows("Machines")[0][0]
    (job,) = (job for job, own in schedule.get().assignment.items() if own == machine)
    # Its row sinks in the page, and then leaves it.
    for size in (120.5, 90):
        revision = schedule.resize({job: size}).revision
        browser.await_text("#head", f"Revision{revision}")
        assert browser.switch_to.active_element == link and link.text == WHAT_IF
        assert browser.each(table, "e.scrollLeft") == scrolled
    ActionChains(browser).send_keys(Keys.ENTER).perform()
    browser.await_text("#drain", f"If {machine} were drained at revision 3")
    assert not browser.each("tr.gone", "1")


def test_a_drain_preview_is_planned_again_and_goes_with_its_schedule(browser, visit, client, name):
    jobs = {f"j{k}": 1 for k in range(50)}
    schedule = visit(jobs, ["x", "y"])
    browser.click(WHAT_IF)
    assert len(browser.all_rows("Its moves", "planned")) == 25
    for revision in (2, 3):
        schedule.apply()
        browser.await_text("#drain", "has changed since")
        browser.click(WHAT_IF)
        browser.await_text("#drain", f"at revision {revision} ")
    schedule.delete()
    browser.await_text("#trouble", "no schedule")
    assert browser.text("#drain") == ""
    client.create_schedule(name, jobs, ["x", "y"])
    browser.await_text("#drain", "No plan is kept")


def test_a_huge_size_leaves_no_trace(browser, visit):
    schedule = visit({"a": 1.5, "b": 2}, 1)
    schedule.add({"huge": 1e18})
    schedule.remove("huge")
    browser.await_text("#head", "Revision3")
    assert tile(browser, "Highest load") == "3.5"


def test_a_machine_that_lacks_a_resource_ranks_first(browser, visit):
    jobs = {name: {"size": 1, "demand": {"gpu": 1}, "pinned": True} for name in "ab"}
    visit(jobs, {"has": {"capacity": {"gpu": 1}}, "lacks": {}}, {"a": "has", "b": "lacks"})
    assert [row[:4] for row in browser.await_rows("Machines")] == [
        ["lacks", "1", "1", "no room"],
        ["has", "1", "1", "100%"],
    ]
    assert browser.each("#charts .figure.over", "e.textContent") == ["no room"]


def test_zones_share_a_scale_and_a_bar_over_its_cap_is_marked(browser, visit):
    hosts = {zone: {"labels": {"zone": zone}} for zone in ("a", "a longer name")}
    jobs = {f"j{k}": 1 for k in range(10)}
    places = {job: "a" if k < 8 else "a longer name" for k, job in enumerate(jobs)}
    visit(jobs, hosts, places, migration_budget=0)
    bars = browser.each("#charts b", "[e.getBoundingClientRect().width, e.className]")
    assert bars[0][0] == pytest.approx(4 * bars[1][0], rel=0.02)
    assert [kind for _, kind in bars] == ["after over", "after"]


def test_on_a_phone_bars_and_whole_names_are_seen(browser, visit):
    names = [f"ip-10-0-0-1.eu-central-1.compute.internal.example-cluster-{k}" for k in (1, 2)]
    hosts = {name: {"capacity": {"memory": 8 * GIB}} for name in names}
    visit({job: {"size": 1, "demand": {"memory": 4 * GIB}} for job in "ab"}, hosts, width=360)
    assert min(browser.each("#charts b", "e.getBoundingClientRect().width")) > 100
    assert all(browser.each("#charts .name", "e.scrollWidth <= e.clientWidth"))
    assert browser.each("html", "e.scrollWidth") == [360]
    browser.search(names[0])
    browser.await_text("#found", "memory ?4 GiB ?8 GiB ?50%")


def test_a_drain_is_followed_until_it_is_safe_to_switch_off(browser, visit):
    jobs = {f"j{k}": 1 for k in range(25)}
    schedule = visit(jobs, ["x", "y"], dict.fromkeys(jobs, "x"), migration_budget=0)
    schedule.set_options(confirm_moves=True, moves_per_machine=2, epsilon=1)
    going = list(schedule.drain("x").moves)
    coming = browser.all_rows("Moves to come", "coming")
    assert {row[0] for row in coming} == jobs.keys() - {move.job_id for move in going}
    assert {tuple(row[1:]) for row in coming} == {("x", "y", "its machine was set to drain")}
    browser.await_rows("Moves under way", lambda rows: [row[3] for row in rows] != ["0 s"] * 2)
    browser.await_text("#head", "23 rules still broken.*will mend all of them")
    assert not browser.text("#unmet") and ["x", "23 and 2 leaving"] in [
        r[:2] for r in browser.rows("Machines")
    ]
    while len(going) > 1:
        going += schedule.confirm(going.pop()).moves
    rows = browser.await_rows("Drains", lambda rows: rows[0][2] == "24 of 25")
    assert rows[0][1:4] == ["Not yet: it still has 1 job.", "24 of 25", "1"]
    schedule.confirm(*going)
    browser.await_text("#list-drains", "safe to switch off.*25 of 25")


def test_failures_and_the_machine_that_rests_are_shown(browser, visit):
    schedule = visit({}, ["x"], confirm_moves=True)
    schedule.fail(*schedule.add(dict.fromkeys("abc", 1)).moves)
    assert {row[6] for row in browser.await_rows("Failed moves")} == {"its move to x failed"}
    assert browser.await_rows("Resting machines")[0][1].endswith("s more")
    assert browser.rows("Machines")[0][-2] == "resting"


def test_a_sample_stands_beside_its_forecast(browser, visit):
    schedule = visit({"a": 10, "b": 5}, {"x": 2})
    for sample in (10, 10, 10, 14):
        schedule.report({"a": sample})
    (forecast,) = (job.size for job in schedule.get().instance.jobs if job.id == "a")
    browser.search("a")
    browser.await_text("#found", f"Last sample ?size ?{forecast:.4g} ?14")
    assert browser.rows("Machines")[0][2] == f"{(forecast + 5) / 2:.4g} last sample 9.5"
    schedule.apply(trimtab.Batch().resize({"a": 3}))
    browser.await_text("#found", "Amount ?size ?3")


def test_a_packing_shows_its_price_its_bound_and_the_empty_machines(browser, visit):
    hosts = {f"m{k}": {"capacity": {"cpu": 4}, "price": k} for k in (1, 2, 3)}
    jobs = {f"j{k}": {"demand": {"cpu": 1}} for k in (1, 2, 3)}
    visit(jobs, hosts, {f"j{k}": f"m{k}" for k in (1, 2, 3)}, pack=True)
    assert [tile(browser, title) for title in ("Price", "Lower bound", "Empty")] == ["1", "1", "2"]
    assert [row[:2] for row in browser.await_rows("Empty machines")] == [["m3", "3"], ["m2", "2"]]


def test_a_job_that_must_leave_is_there_until_it_runs_elsewhere(browser, visit):
    jobs = dict.fromkeys("abc", 1)
    schedule = visit(jobs, ["x"], dict.fromkeys(jobs, "x"), confirm_moves=True, moves_per_machine=1)
    barred = {job: {"size": 1, "eligible_machines": ["y"]} for job in jobs}
    (move,) = schedule.apply(trimtab.Batch().add_machines(["y"]).add(barred).drain("x")).moves
    browser.search(min(jobs.keys() - {move.job_id}))
    browser.await_text("#found", "It is still on x, and may not stay. Its move to y is to come")
    assert [row[3] for row in browser.rows("History")] == ["must leave"]
    schedule.remove_machines("y")
    assert schedule.is_empty("x")
    browser.await_text("#list-drains", "No machine took 3 jobs that had to stop here.*0 of 3")


def test_a_drain_is_told_apart_from_the_others(browser, visit):
    jobs = {f"{host}{k}": {"size": 1, "pinned": host == "x"} for host in "xyzw" for k in range(4)}
    places = {job: job[0] for job in jobs}
    schedule = visit(jobs, list("xyzw"), places, confirm_moves=True, moves_per_machine=1, epsilon=1)
    schedule.drain("x", "y")
    browser.await_text("#list-drains", "x ?It still has 4 jobs. Some cannot leave.*y ?Not yet")
    browser.search("z")
    browser.click(WHAT_IF, "#found")
    browser.await_text("#drain", "jobs would move off it, and . elsewhere.*3 are to come")
    assert "pinned" not in browser.text("#drain")
