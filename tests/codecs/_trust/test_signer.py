"""Approvals, from the output that offers them to the request that answers."""

import json
import time

import pytest

from partwise.codecs import content, events, outputs, request
from tests.browser import EXACT, SIGNER
from tests.codecs.test_outputs import frames_in, write
from tests.support import ROOT

CALL = content.ToolCall("c", "book", json.dumps(EXACT))
STEP = {"type": "step-start"}


def signatures(*stream, signer=SIGNER):
    chunks = frames_in(write("ai-sdk-ui", [events.StartStep(), *stream], signer=signer))
    return [chunk["signature"] for chunk in chunks if "signature" in chunk]


def answered(token=None, approved=True, reason=None, **changes):
    token = token or signatures(CALL, events.ToolApprovalRequest("c"))[0]
    approval = {"id": "approval-c", "approved": approved, "reason": reason, "signature": token}
    part = {"type": "tool-book", "toolCallId": "c", "state": "approval-responded", "input": {}, "approval": approval}
    return part | changes


def decoded(*parts, signer=SIGNER, after=()):
    return request.decode([{"id": "m", "role": "assistant", "parts": parts}, *after], "ai-sdk-ui", signer=signer)


def refusal(asked):
    assert asked.approvals == {}
    return asked.warnings[0].detail


def test_it_is_the_signed_input_that_is_approved():
    asked = decoded(answered(input={"seats": 99}))
    assert (asked.approvals, asked.warnings, repr(asked.messages[0].content[0].input)) == ({"c": True}, [], repr(EXACT))


@pytest.mark.parametrize(("reason", "verdict"), [("Too dear.", "Too dear."), (None, False), ("", False)])
def test_a_signed_denial_is_left_for_the_run_to_answer_and_another_is_a_result(reason, verdict):
    part = answered(approved=False, reason=reason)
    assert (decoded(part).approvals, len(decoded(part).messages)) == ({"c": verdict}, 1)
    assert decoded(part, signer=None).messages[1].content[0].is_error


@pytest.mark.parametrize("approved", ["true", 1, [True], None])
def test_only_true_approves(approved):
    assert decoded(answered(approved=approved)).approvals == {"c": False}


def test_a_token_of_the_first_version_still_verifies():
    pinned = json.loads((ROOT / "tests" / "pinned" / "approval.json").read_bytes())
    asked = decoded(answered(pinned["token"]), signer=request.Signer(pinned["secret"], scope=pinned["scope"]))
    assert (asked.approvals, asked.messages[0].content[0].input) == ({"c": True}, EXACT)


def test_no_character_of_a_token_can_change():
    token = answered()["approval"]["signature"]
    changed = [token[:at] + ("B" if token[at] == "A" else "A") + token[at + 1 :] for at in range(len(token))]
    for forged in [*changed, token + "=", token[:-1], "v1.é.é", "v1.", 7, [token], {"a": 1}]:
        assert "no valid signature" in refusal(decoded(answered(forged)))


@pytest.mark.parametrize(
    ("signer", "why"),
    [
        (None, "no signer"),
        (request.Signer("another secret", scope="ann"), "no valid signature"),
        (request.Signer("synthetic secret", scope="bob"), "no valid signature"),
    ],
)
def test_only_the_same_secret_and_scope_verify(signer, why):
    assert why in refusal(decoded(answered(), signer=signer))


def test_a_signature_expires(monkeypatch):
    part, now = answered(), time.time()
    monkeypatch.setattr(time, "time", lambda: now + 86_401)
    assert "expired" in refusal(decoded(part))


def test_a_signature_serves_only_its_own_call_once_in_the_last_step():
    part, text = answered(), {"type": "text", "text": "So."}
    twin = {"type": "tool-book", "toolCallId": "c", "state": "input-available", "input": {}}
    assert "another call's" in refusal(decoded(part | {"toolCallId": "d"}))
    assert "another call's" in refusal(decoded(part | {"type": "tool-sink"}))
    assert "twice" in refusal(decoded(part, twin))
    assert "twice" in refusal(decoded(part | {"state": "output-available", "output": 1}, STEP, part))
    assert "does not wait" in refusal(decoded(part | {"providerExecuted": True}))
    assert "last step" in refusal(decoded(part, STEP, text))
    assert "last step" in refusal(decoded(part, after=[{"role": "assistant", "parts": [text]}]))
    assert decoded(twin, STEP, part, after=[{"role": "system", "parts": [text]}]).approvals == {"c": True}


@pytest.mark.parametrize("said", [{"type": "text", "text": "No, cancel that."}, {"type": "data-click", "data": 1}])
def test_an_approval_does_not_count_once_the_user_has_spoken_but_a_denial_does(said):
    after = [{"role": "user", "parts": [said]}]
    assert "spoken since" in refusal(decoded(answered(), after=after))
    assert decoded(answered(approved=False), after=after).approvals == {"c": False}


def test_once_refuses_a_second_decision_even_under_a_fresh_signature():
    seen = set()
    signer = request.Signer("synthetic secret", scope="ann", once=lambda key: key not in seen and not seen.add(key))
    first = decoded(answered(), signer=signer)
    fresh = outputs.to_ui_messages(first.messages, signer=signer).items[0]["parts"][1]["approval"]["signature"]
    assert first.approvals == {"c": True}
    assert "decided before" in refusal(decoded(answered(fresh), signer=signer))


def test_a_call_that_was_denied_or_is_in_doubt_is_never_signed():
    ask, denial = events.ToolApprovalRequest("c"), content.ToolResult("c", "book", content.ExecutionDenied())
    for stream in ([CALL, denial], [CALL, denial, ask], [CALL, CALL, ask], [ask], [CALL, events.ResetStep(), ask]):
        assert signatures(*stream) == []


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ({"secret": ""}, "empty"),
        ({"secret": None}, "empty"),
        ({"secret": 7}, "str or bytes"),
        ({"secret": "s", "scope": None}, "scope"),
        ({"secret": "s", "lifetime": 0}, "lifetime"),
    ],
)
def test_a_wrong_setting_fails_at_once(arguments, why):
    with pytest.raises((ValueError, TypeError), match=why):
        request.Signer(**arguments)
