"""The page of examples/chat in headless Chromium, against two worker processes on a Valkey server."""

import os
import shutil
import signal
from functools import partial

import pytest

from partwise.stream.testing import call, fail, think
from tests import valkeys
from tests.examples.chat_workers import OFFER, PATIENCE, Worker, will_say

pytestmark = pytest.mark.browser

BEGINNING, WHOLE = "one two three", "one two three four five six"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def expect(locator):
    """Playwright's assertions, which wait until they hold. Only `make test-browser` installs it."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE * 1000)
    return expect(locator)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert path, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        # Chromium will not start its sandbox as root.
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE, chromium_sandbox=os.geteuid() != 0)


@pytest.fixture(scope="module")
def new_worker(provider, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chat")
    with valkeys.running(folder, 1) as (node,):
        yield partial(Worker, folder, UPSTREAM_URL=provider.url, CHAT_REDIS_URL=node.url, CHAT_SECRET="synthetic")


@pytest.fixture(scope="module")
def workers(new_worker):
    with new_worker() as first, new_worker() as second:
        yield first, second


class Tab:
    def __init__(self, page):
        self.page, self.answers, self.tool = page, page.locator(".assistant .text"), page.locator(".tool").last
        self.alert = page.get_by_role("alert")

    @property
    def chat(self):
        return self.page.url.partition("?chat=")[2]

    def button(self, name):
        return self.page.get_by_role("button", name=name)

    def ask(self, text):
        self.page.get_by_label("Message").fill(text)
        self.button("Send").click()

    def move_to(self, worker):
        """A reload that the other worker happens to serve."""
        self.page.goto(f"{worker.url}/?chat={self.chat}")

    def ends_with(self, *answers):
        expect(self.answers).to_have_text(list(answers))
        expect(self.button("Regenerate")).to_be_visible()
        assert [text.strip() for text in self.answers.all_text_contents()] == list(answers)


@pytest.fixture
def open_tab(browser):
    """The tabs share their cookies, so they are one user's."""
    errors = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE * 1000)
        context.on("weberror", lambda error: errors.append(error.error))

        def open_tab(worker, chat=""):
            page = context.new_page()
            page.goto(f"{worker.url}/?chat={chat}")
            return Tab(page)

        yield open_tab
    assert errors == []


def test_a_reload_in_mid_answer_gives_each_word_once(open_tab, workers, model):
    will_say(model, "Hello.")
    go_on = will_say(model, [think("Count slowly."), WHOLE], hold_at="four")
    tab = open_tab(workers[0])
    tab.ask("Hi.")
    tab.ends_with("Hello.")
    tab.ask("Count.")
    for reload in (tab.page.reload, partial(tab.move_to, workers[1])):
        expect(tab.answers).to_have_text(["Hello.", BEGINNING])
        reload()
    expect(tab.answers).to_have_text(["Hello.", BEGINNING])
    go_on.set()
    for _ in ("live", "saved"):
        tab.ends_with("Hello.", WHOLE)
        expect(tab.page.locator(".user")).to_have_text(["Hi.", "Count."])
        expect(tab.page.locator("details p")).to_have_text(["Count slowly."])
        tab.page.reload()
    assert len(model.requests) == 2


def test_an_answer_that_ends_while_the_page_loads_is_shown_once(open_tab, workers, model):
    go_on = will_say(model, WHOLE, hold_at="four")
    first = open_tab(workers[0])
    first.ask("Count.")
    expect(first.answers).to_have_text([BEGINNING])
    second, held = open_tab(workers[1]), []
    second.page.route("**/stream", lambda route: held.append(route))
    second.page.goto(f"{workers[1].url}/?chat={first.chat}")
    valkeys.until(lambda: second.page.title() and held, PATIENCE)  # Playwright runs handlers only during its calls
    go_on.set()
    first.ends_with(WHOLE)
    held[0].continue_()
    second.ends_with(WHOLE)


def test_an_approved_tool_runs_once_and_a_reload_after_it_gives_each_word_once(open_tab, workers, model):
    will_say(model, OFFER)
    go_on = will_say(model, WHOLE, hold_at="four")
    tab = open_tab(workers[0])
    tab.ask("Book.")
    expect(tab.button("Approve")).to_be_visible()
    stale = open_tab(workers[1], tab.chat)
    expect(stale.button("Approve")).to_be_visible()
    assert workers[0].bookings(tab.chat) == []

    tab.button("Approve").click()
    expect(tab.answers).to_have_text(["Shall I book?", BEGINNING])
    tab.move_to(workers[1])
    expect(tab.answers).to_have_text(["Shall I book?", BEGINNING])
    go_on.set()
    tab.ends_with("Shall I book?", WHOLE)
    expect(tab.page.locator(".tool samp")).to_have_text(["2 booked for 16:45"])
    expect(tab.page.locator("details p")).to_have_text(["Two are travelling."])

    stale.button("Approve").click()
    expect(stale.alert).to_contain_text("made already")
    assert (workers[0].bookings(tab.chat), len(model.requests)) == ([("16:45", 2)], 2)


def test_a_denied_tool_does_not_run_and_the_model_is_told(open_tab, workers, model):
    will_say(model, OFFER)
    will_say(model, "Nothing is booked.")
    tab = open_tab(workers[0])
    tab.ask("Book.")
    expect(tab.button("Deny")).to_be_visible()
    tab.move_to(workers[1])
    tab.button("Deny").click()
    for _ in ("live", "saved"):
        tab.ends_with("Shall I book?", "Nothing is booked.")
        expect(tab.tool).to_contain_text("Not done")
        tab.page.reload()
    assert model.requests[1].body["messages"][-1]["content"][0]["is_error"]
    assert (workers[0].bookings(tab.chat), len(model.requests)) == ([], 2)


def test_the_other_worker_stops_a_silent_model_and_the_chat_goes_on(open_tab, workers, model):
    will_say(model, WHOLE, hold_at="four")
    will_say(model, "Again.")
    first = open_tab(workers[0])
    first.ask("Count.")
    expect(first.answers).to_have_text([BEGINNING])
    second = open_tab(workers[1], first.chat)
    expect(second.answers).to_have_text([BEGINNING])
    second.button("Stop").click()
    for tab in (first, second):
        expect(tab.page.get_by_role("status")).to_have_text("Stopped")
        tab.ends_with(BEGINNING)
    first.page.reload()
    first.ends_with(BEGINNING)
    expect(first.page.get_by_role("status")).to_have_text("Stopped")
    second.button("Regenerate").click()
    for _ in ("live", "saved"):
        second.ends_with("Again.")
        expect(second.page.get_by_role("status")).to_have_count(0)
        second.page.reload()
    assert len(model.requests) == 2


def test_a_turn_stopped_in_its_reasoning_stays_in_the_chat_as_stopped(open_tab, workers, model):
    will_say(model, [think(WHOLE), "Never said."], hold_at="four")
    will_say(model, "Hello.")
    tab = open_tab(workers[0])
    tab.ask("Count.")
    expect(tab.page.locator("details p")).to_have_text([BEGINNING])
    tab.button("Stop").click()
    expect(tab.page.get_by_role("status")).to_have_text("Stopped")
    tab.ask("Hi.")
    for _ in ("live", "saved"):
        tab.ends_with("Hello.")
        shown = tab.page.locator("article p, [role=status]")
        expect(shown).to_have_text(["Count.", BEGINNING, "Stopped", "Hi.", "Hello."])
        tab.page.reload()
    assert [message["role"] for message in model.requests[1].body["messages"]] == ["user"]  # no unsigned thinking


def test_a_killed_worker_shows_an_error_and_loses_one_step(open_tab, workers, new_worker, model):
    will_say(model, OFFER)
    will_say(model, WHOLE, hold_at="four")
    will_say(model, "Still here.")
    with new_worker() as doomed:
        first = open_tab(doomed)
        first.ask("Book.")
        first.button("Approve").click()
        expect(first.answers).to_have_text(["Shall I book?", BEGINNING])
        second = open_tab(workers[1], first.chat)
        expect(second.answers).to_have_text(["Shall I book?", BEGINNING])
    for tab in (first, second):
        expect(tab.alert).to_be_visible()
        expect(tab.answers).to_have_text(["Shall I book?", BEGINNING])

    second.page.reload()  # only the step that was under way is lost
    expect(second.page.get_by_role("status")).to_have_text("Not finished")
    expect(second.tool).to_contain_text("2 booked for 16:45")
    expect(second.button("Approve")).to_have_count(0)
    second.ask("Hello?")
    second.ends_with("Shall I book?", "Still here.")
    assert workers[1].bookings(second.chat) == [("16:45", 2)]


def test_a_worker_killed_inside_a_tool_leaves_one_booking_and_another_goes_on(open_tab, workers, new_worker, model):
    will_say(model, OFFER)
    will_say(model, "Please check your bookings.")
    with new_worker(app="tests.examples.dying_chat:app", CHAT_LEASE="2") as doomed:
        tab = open_tab(doomed)
        tab.ask("Book.")
        tab.button("Approve").click()
        assert doomed.process.wait(PATIENCE) == -signal.SIGKILL
    shown = f"{workers[1].url}/api/chat/{tab.chat}"
    valkeys.until(lambda: not tab.page.request.get(shown).json()["live"], PATIENCE)
    tab.move_to(workers[1])
    expect(tab.tool).to_contain_text("May have been done")
    expect(tab.button("Approve")).to_have_count(0)
    tab.button("Go on").click()
    for _ in ("live", "saved"):
        tab.ends_with("Shall I book?", "Please check your bookings.")
        expect(tab.page.get_by_role("status")).to_have_count(0)
        tab.page.reload()
    assert "may have taken effect" in model.requests[1].body["messages"][-1]["content"][0]["content"]
    assert (workers[1].bookings(tab.chat), len(model.requests)) == ([("16:45", 2)], 2)


def test_a_providers_fault_shows_an_error_without_its_details(open_tab, workers, model):
    will_say(model, ["Half", fail(500, "synthetic internals")])
    tab = open_tab(workers[0])
    tab.ask("Hi.")
    expect(tab.alert).to_be_visible()
    assert "internals" not in tab.page.content()


def test_markup_stays_text(open_tab, workers, model):
    markup = "<img src=x onerror=document.title=1><b>bold</b> &amp; </script>"
    will_say(model, [think(markup), markup, call("book", {"departure": markup, "seats": 1})])
    will_say(model, "Booked.")
    tab = open_tab(workers[0])
    tab.ask(markup)
    tab.button("Approve").click()
    for _ in ("live", "saved"):
        tab.ends_with(markup, "Booked.")
        for place in (".user", "details", "dl", "samp"):
            expect(tab.page.locator(place)).to_contain_text(markup)
        assert (tab.page.locator("main img, main b").count(), tab.page.title()) == (0, "Ferry desk")
        tab.page.reload()


def test_with_no_settings_a_synthetic_model_offers_a_booking(open_tab, tmp_path):
    with Worker(tmp_path) as worker:
        tab = open_tab(worker)
        tab.button("Send").click()
        expect(tab.page.locator("details")).to_contain_text("check the wind")
        tab.button("Approve").click()
        expect(tab.answers.last).to_contain_text("You have two seats")
        assert worker.bookings(tab.chat) == [("16:45", 2)]
