"""Writes the scripted model's turns and refusals as Responses events and errors."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Refusal, Refusals, ScriptedBlock, ScriptedTurn
from partwise.codecs.formats.openai_chat import script as chat

REFUSALS: Refusals = chat.REFUSALS | {
    "context-overflow": Refusal(400, "context_length_exceeded", "Your input exceeds the context window of this model."),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the events that stream this turn."""
    response: Object = {"id": f"resp_{turn.id}", "object": "response", "model": MODEL}
    yield {"type": "response.created", "response": response | {"status": "in_progress", "output": []}}
    output = []
    for index, block in enumerate(turn.blocks):
        item, delta, filled = _item_stages(block, f"{turn.id}_{index}")
        yield {"type": "response.output_item.added", "output_index": index, "item": item}
        yield from (delta | {"item_id": item["id"], "output_index": index, "delta": piece} for piece in block.pieces)
        yield BREAK
        output.append(item | filled)
        yield {"type": "response.output_item.done", "output_index": index, "item": output[-1]}
    usage = {"input_tokens": turn.input_tokens, "output_tokens": turn.output_tokens}
    yield {
        "type": "response.completed",
        "response": response | {"status": "completed", "output": output, "usage": usage},
    }


def _item_stages(block: ScriptedBlock, id: str) -> tuple[Object, Object, Object]:
    """Return a block's item as it is added, the fields that its deltas share, and those it gains when done."""
    if block.kind == "text":
        return (
            {"id": f"msg_{id}", "type": "message", "role": "assistant", "content": []},
            {"type": "response.output_text.delta", "content_index": 0},
            {"status": "completed", "content": [{"type": "output_text", "text": block.text, "annotations": []}]},
        )
    if block.kind == "reasoning":
        return (
            {"id": f"rs_{id}", "type": "reasoning", "summary": []},
            {"type": "response.reasoning_summary_text.delta", "summary_index": 0},
            {"summary": [{"type": "summary_text", "text": block.text}], "encrypted_content": block.token},
        )
    return (
        {"id": f"fc_{id}", "type": "function_call", "call_id": block.token, "name": block.name, "arguments": ""},
        {"type": "response.function_call_arguments.delta"},
        {"status": "completed", "arguments": block.text},
    )


error_body = chat.error_body


def error_frame(refusal: Refusal) -> Object:
    """Return the event that reports this refusal in mid-stream."""
    return {"type": "response.failed", "response": {"status": "failed", "error": refusal.report(code=refusal.label)}}
