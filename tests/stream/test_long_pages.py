"""A chat that outgrows its window, whose only history is the one that useChat or AG-UI's client posts."""

import pytest

from partwise import agent
from tests import synthetic
from tests.browser import EXACT, Chat, node
from tests.loopback import serving
from tests.simulated_claude import MODEL, Claude
from tests.stream.agent.test_context import prose, records

pytestmark = pytest.mark.node
TURNS = 12


def policy(claude, body):
    step, is_asked = len(claude.sizes), body["messages"][-1]["content"][-1]["type"] == "text"
    call = ("book", [synthetic.dumps(EXACT).decode()]) if step == 10 else ("wind", ["{}"])
    return f"Step {step}. {prose(500, step)}", [synthetic.Call(f"toolu_{step}", *call)] * is_asked


@pytest.mark.parametrize("protocol", ["ai-sdk-ui", "ag-ui"])
def test_the_page_shows_everything_and_no_summary_is_made_twice(protocol):
    chat, claude = Chat(protocol), Claude(policy, window=2400)
    chat.plays(claude, context=agent.Context(2000), model=MODEL)
    actions = [["say", f"Question {turn}?"] for turn in range(TURNS)]
    actions.insert(6, ["approve"])
    with serving(chat.app) as url:
        given = {"api": url, "messages": []} if protocol == "ai-sdk-ui" else {"url": url}
        page = node("page.mjs" if protocol == "ai-sdk-ui" else "ag_ui.mjs", actions=actions, **given)[-1]
    assert (claude.refused, len(claude.sizes), len(chat.booked)) == ([], 2 * TURNS, 1)
    assert all(f"Step {step}." in str(page["messages"]) for step in range(2 * TURNS))
    assert 2 <= len(claude.summaries) == len([record for record in records(chat.history) if record.summary]) <= 5
    assert [asked.warnings for asked in chat.asked] == [[]] * (TURNS + 1)
    assert chat.asked[-1].messages[-2].provider_echoes[-1].provider == "partwise.context"
