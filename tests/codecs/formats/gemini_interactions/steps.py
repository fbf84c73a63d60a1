"""Synthetic events of an interaction."""

from tests import synthetic
from tests.codecs.test_fast_paths import check_fast_agrees_with_general
from tests.support import read

FORMAT = "gemini-interactions"
CREATED = {"event_type": "interaction.created", "interaction": {"id": "", "model": "m", "status": "in_progress"}}
CALL = {"type": "function_call", "id": "c1", "name": "tide", "arguments": {}, "signature": ""}
OUTPUT, THOUGHT = {"type": "model_output"}, {"type": "thought"}


def text(text):
    return {"type": "text", "text": text}


def summary(content):
    return {"type": "thought_summary", "content": content}


def signed(signature):
    return {"type": "thought_signature", "signature": signature}


def arguments(piece):
    return {"type": "arguments_delta", "arguments": piece}


def completed(status="completed", **fields):
    return {"event_type": "interaction.completed", "interaction": {"id": "", "status": status, **fields}}


def events(*steps):
    """Each step is its start, and then its deltas."""
    return [event for index, step in enumerate(steps) for event in synthetic.interaction_step(index, *step)]


def reading(*payloads, **options):
    data = b"".join(synthetic.frame(FORMAT, payload) for payload in (CREATED, *payloads))
    check_fast_agrees_with_general(data, FORMAT)
    return read(data, **options)


def answer(*steps, status="completed", **fields):
    return reading(*events(*steps), completed(status, **fields), "[DONE]")
