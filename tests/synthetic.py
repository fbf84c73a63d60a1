"""Writes one answer as each provider would stream it. All of it is synthetic, with frames of realistic size."""

import base64
import json
import struct
import zlib
from dataclasses import dataclass, field

FORMATS = (
    "anthropic-messages",
    "openai-chat",
    "openai-responses",
    "gemini",
    "gemini-interactions",
    "ollama",
    "bedrock-converse",
)
MODEL = "synthetic-model-2026-01-05"
INPUT_TOKENS, OUTPUT_TOKENS = 31, 17


@dataclass
class Call:
    id: str
    name: str
    pieces: list[str]

    @property
    def text(self):
        return "".join(self.pieces)

    @property
    def input(self):
        return json.loads(self.text)


@dataclass
class Answer:
    text: list[str] = field(default_factory=list)
    reasoning: list[str] = field(default_factory=list)
    signature: str = ""
    calls: list[Call] = field(default_factory=list)
    id: str = "0a1b2c3d4e5f60718293a4b5c6d7e"


def signature(label):
    return base64.b64encode(f"synthetic signature {label} \xfb\xff".encode("latin-1")).decode()


SAMPLE = Answer(
    reasoning=["Two harbours, ", "so two calls."],
    signature=signature("sample"),
    text=["Checking Bodø ", "and 東京 🌊", '\n\ndata: "now"\u2028.'],
    calls=[Call("call_a", "tide", ['{"harbour"', ':"Bo', 'dø"}']), Call("call_b", "tide", ['{"harbour":', '"東京"}'])],
)


def dumps(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()


def _anthropic_blocks(answer):
    """Each block as its start, its deltas and its whole form."""
    if answer.reasoning or answer.signature:
        deltas = [{"type": "thinking_delta", "thinking": piece} for piece in answer.reasoning]
        deltas.append({"type": "signature_delta", "signature": answer.signature})
        start = {"type": "thinking", "thinking": "", "signature": ""}
        yield start, deltas, start | {"thinking": "".join(answer.reasoning), "signature": answer.signature}
    if answer.text:
        start = {"type": "text", "text": ""}
        yield start, [{"type": "text_delta", "text": p} for p in answer.text], start | {"text": "".join(answer.text)}
    for call in answer.calls:
        start = {"type": "tool_use", "id": call.id, "name": call.name, "input": {}}
        yield (
            start,
            [{"type": "input_json_delta", "partial_json": p} for p in call.pieces],
            start | {"input": call.input},
        )


def _anthropic(answer):
    usage = {"input_tokens": INPUT_TOKENS, "cache_creation_input_tokens": 0, "cache_read_input_tokens": 0}
    message = {"id": f"msg_{answer.id}", "type": "message", "role": "assistant", "model": MODEL, "content": []}
    stop = {"stop_reason": "tool_use" if answer.calls else "end_turn", "stop_sequence": None}
    frames = [{"type": "message_start", "message": message | {"usage": usage | {"output_tokens": 1}}}, {"type": "ping"}]
    blocks = list(_anthropic_blocks(answer))
    for index, (start, deltas, _) in enumerate(blocks):
        frames.append({"type": "content_block_start", "index": index, "content_block": start})
        frames += [{"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas]
        frames.append({"type": "content_block_stop", "index": index})
    usage |= {"output_tokens": OUTPUT_TOKENS}
    frames += [{"type": "message_delta", "delta": stop, "usage": usage}, {"type": "message_stop"}]
    return frames, message | stop | {"content": [whole for *_, whole in blocks], "usage": usage}


def _chat(answer):
    head = {"id": f"chatcmpl-{answer.id}", "object": "chat.completion.chunk", "created": 1767603600, "model": MODEL}
    head |= {"service_tier": "default", "system_fingerprint": "fp_0123456789"}
    deltas, message = [{"role": "assistant", "content": "", "refusal": None}], {"role": "assistant"}
    if answer.signature:
        entry = {"type": "reasoning.text", "format": "synthetic-v1", "index": 0}
        deltas += [{"reasoning": p, "reasoning_details": [entry | {"text": p}]} for p in answer.reasoning]
        deltas.append({"reasoning_details": [entry | {"signature": answer.signature}]})
        message["reasoning_details"] = [entry | {"text": "".join(answer.reasoning), "signature": answer.signature}]
    else:
        deltas += [{"reasoning_content": piece} for piece in answer.reasoning]
        message["reasoning_content"] = "".join(answer.reasoning)
    deltas += [{"content": piece} for piece in answer.text]
    message |= {"content": "".join(answer.text) or None, "tool_calls": []}
    for index, call in enumerate(answer.calls):
        opening = {"id": call.id, "type": "function", "function": {"name": call.name, "arguments": ""}}
        deltas.append({"tool_calls": [{"index": index, **opening}]})
        deltas += [{"tool_calls": [{"index": index, "function": {"arguments": piece}}]} for piece in call.pieces]
        message["tool_calls"].append(opening | {"function": {"name": call.name, "arguments": call.text}})
    choice = {"index": 0, "delta": {}, "logprobs": None, "finish_reason": None}
    stop = {"finish_reason": "tool_calls" if answer.calls else "stop"}
    choices = [*(choice | {"delta": delta} for delta in deltas), choice | stop]
    frames = [head | {"choices": [choice], "usage": None, "obfuscation": "Zq81xTb"} for choice in choices]
    usage = {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS, "total_tokens": 48}
    whole = head | {"object": "chat.completion", "choices": [{"index": 0, "message": message, **stop}], "usage": usage}
    return [*frames, head | {"choices": [], "usage": usage}, "[DONE]"], whole


def _responses_items(answer):
    """Each item as it is added, the events that fill it, and the item when done."""
    if answer.reasoning or answer.signature:
        added = {"id": f"rs_{answer.id}{'0' * 21}", "type": "reasoning", "summary": []}
        filling = [("reasoning_summary_text.delta", {"summary_index": 0, "delta": p}) for p in answer.reasoning]
        summary = [{"type": "summary_text", "text": "".join(answer.reasoning)}] if answer.reasoning else []
        yield added, filling, added | {"summary": summary, "encrypted_content": answer.signature or None}
    if answer.text:
        added = {"id": f"msg_{answer.id}{'0' * 21}", "type": "message", "role": "assistant", "content": []}
        part = {"type": "output_text", "annotations": [], "logprobs": [], "text": "".join(answer.text)}
        filling = [("content_part.added", {"content_index": 0, "part": part | {"text": ""}})]
        extra = {"logprobs": [], "obfuscation": "Zq81xTb0aLm"}
        filling += [("output_text.delta", {"content_index": 0, "delta": p, **extra}) for p in answer.text]
        filling.append(("output_text.done", {"content_index": 0, "text": part["text"]}))
        yield added | {"status": "in_progress"}, filling, added | {"status": "completed", "content": [part]}
    for call in answer.calls:
        added = {"id": f"fc_{call.id}", "type": "function_call", "call_id": call.id, "name": call.name, "arguments": ""}
        filling = [("function_call_arguments.delta", {"delta": p, "obfuscation": "Zq81xTb0aLm"}) for p in call.pieces]
        yield added, filling, added | {"arguments": call.text, "status": "completed"}


def _responses(answer):
    response = {"id": f"resp_{answer.id}", "object": "response", "model": MODEL, "status": "in_progress", "output": []}
    frames, items = [("created", {"response": response})], list(_responses_items(answer))
    for index, (added, filling, done) in enumerate(items):
        frames.append(("output_item.added", {"output_index": index, "item": added}))
        frames += [(kind, {"item_id": added["id"], "output_index": index, **fields}) for kind, fields in filling]
        frames.append(("output_item.done", {"output_index": index, "item": done}))
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS, "total_tokens": 48}
    whole = response | {"status": "completed", "output": [done for *_, done in items], "usage": usage}
    frames.append(("completed", {"response": whole}))
    return [{"type": f"response.{kind}", "sequence_number": n, **rest} for n, (kind, rest) in enumerate(frames)], whole


def _gemini(answer):
    calls = [{"functionCall": {"name": call.name, "args": call.input}} for call in answer.calls]
    if answer.signature:
        first, *calls = calls or [{"text": ""}]
        calls.insert(0, first | {"thoughtSignature": answer.signature})

    def parts(reasoning, text):
        return [*({"text": p, "thought": True} for p in reasoning if p), *({"text": p} for p in text if p), *calls]

    def chunk(parts, **ending):
        usage = {"promptTokenCount": INPUT_TOKENS, "candidatesTokenCount": OUTPUT_TOKENS, "totalTokenCount": 48}
        usage["promptTokensDetails"] = [{"modality": "TEXT", "tokenCount": INPUT_TOKENS}]
        candidate = {"content": {"parts": parts, "role": "model"}, **ending, "index": 0}
        return {"candidates": [candidate], "usageMetadata": usage, "modelVersion": MODEL, "responseId": answer.id}

    frames = [chunk([part]) for part in parts(answer.reasoning, answer.text)]
    whole = chunk(parts(["".join(answer.reasoning)], ["".join(answer.text)]), finishReason="STOP")
    return [*frames, chunk([{"text": ""}], finishReason="STOP")], whole


def interaction_step(index, start, *deltas):
    return [
        {"index": index, "step": start, "event_type": "step.start"},
        *({"index": index, "delta": delta, "event_type": "step.delta"} for delta in deltas),
        {"index": index, "event_type": "step.stop"},
    ]


def _interaction_steps(answer):
    """Each step as its start, its deltas and its whole form."""

    def texts(pieces):
        return [{"text": piece, "type": "text"} for piece in pieces]

    if answer.reasoning or answer.signature:
        deltas = [{"content": text, "type": "thought_summary"} for text in texts(answer.reasoning)]
        deltas.append({"signature": answer.signature, "type": "thought_signature"})
        yield {"type": "thought"}, deltas, {"signature": answer.signature, "summary": texts(answer.reasoning)}
    if answer.text:
        yield {"type": "model_output"}, texts(answer.text), {"content": texts(["".join(answer.text)])}
    for call in answer.calls:
        start = {"id": call.id, "signature": "", "type": "function_call", "name": call.name, "arguments": {}}
        yield start, [{"arguments": p, "type": "arguments_delta"} for p in call.pieces], {"arguments": call.input}


def _interactions(answer):
    head = {"id": f"v1_{answer.id}", "status": "in_progress", "object": "interaction", "model": MODEL}
    frames = [{"interaction": head, "event_type": "interaction.created"}]
    steps = list(_interaction_steps(answer))
    for index, (start, deltas, _) in enumerate(steps):
        frames += interaction_step(index, start, *deltas)
    usage = {"total_tokens": 48, "total_input_tokens": INPUT_TOKENS, "total_output_tokens": OUTPUT_TOKENS}
    done = head | {"status": "requires_action" if answer.calls else "completed", "usage": usage}
    frames += [{"interaction": done, "event_type": "interaction.completed"}, "[DONE]"]
    return frames, done | {"steps": [start | whole for start, _, whole in steps]}


def _ollama(answer):
    def record(**message):
        message = {"role": "assistant", "content": "", **message}
        return {"model": MODEL, "created_at": "2026-01-05T09:00:00.123456Z", "message": message, "done": False}

    calls = [{"id": call.id, "function": {"name": call.name, "arguments": call.input}} for call in answer.calls]
    frames = [*(record(thinking=p) for p in answer.reasoning), *(record(content=p) for p in answer.text)]
    done = {"done": True, "done_reason": "stop", "prompt_eval_count": INPUT_TOKENS, "eval_count": OUTPUT_TOKENS}
    whole = record(content="".join(answer.text), thinking="".join(answer.reasoning), tool_calls=calls) | done
    return [*frames, *(record(tool_calls=[call]) for call in calls), record() | done], whole


def _bedrock(answer):
    blocks = []  # each as its start, its deltas and its whole form
    if answer.reasoning or answer.signature:
        pieces = [*({"text": piece} for piece in answer.reasoning), {"signature": answer.signature}]
        whole = {"reasoningText": {"text": "".join(answer.reasoning), "signature": answer.signature}}
        blocks.append((None, [{"reasoningContent": piece} for piece in pieces], {"reasoningContent": whole}))
    if answer.text:
        blocks.append((None, [{"text": piece} for piece in answer.text], {"text": "".join(answer.text)}))
    for call in answer.calls:
        use = {"toolUseId": call.id, "name": call.name}
        deltas = [{"toolUse": {"input": piece}} for piece in call.pieces]
        blocks.append(({"toolUse": use}, deltas, {"toolUse": use | {"input": call.input}}))
    frames = [{"messageStart": {"role": "assistant"}}]
    for index, (start, deltas, _) in enumerate(blocks):
        at = {"contentBlockIndex": index, "p": "abcdefghijklmnopqrstuvwxyzABCD"}
        frames += [{"contentBlockStart": at | {"start": start}}] if start else []
        frames += [*({"contentBlockDelta": at | {"delta": delta}} for delta in deltas), {"contentBlockStop": at}]
    stop = {"stopReason": "tool_use" if answer.calls else "end_turn"}
    usage = {"usage": {"inputTokens": INPUT_TOKENS, "outputTokens": OUTPUT_TOKENS, "totalTokens": 48}}
    message = {"role": "assistant", "content": [whole for *_, whole in blocks]}
    return [*frames, {"messageStop": stop}, {"metadata": usage}], {"output": {"message": message}, **stop, **usage}


_WRITERS = dict(zip(FORMATS, (_anthropic, _chat, _responses, _gemini, _interactions, _ollama, _bedrock), strict=True))


def payloads(format, answer=SAMPLE):
    """The JSON value of each frame."""
    return _WRITERS[format](answer)[0]


def unstreamed(format, answer=SAMPLE):
    return _WRITERS[format](answer)[1]


def aws_message(headers, payload):
    pairs = [(name.encode(), value.encode()) for name, value in headers.items()]
    packed = b"".join(bytes([len(name)]) + name + struct.pack(">BH", 7, len(value)) + value for name, value in pairs)
    lengths = struct.pack(">II", len(packed) + len(payload) + 16, len(packed))
    message = lengths + struct.pack(">I", zlib.crc32(lengths)) + packed + payload
    return message + struct.pack(">I", zlib.crc32(message))


def frame(format, payload):
    """One payload in the format's own framing."""
    if format == "bedrock-converse":
        ((kind, body),) = payload.items()
        headers = {":event-type": kind, ":content-type": "application/json", ":message-type": "event"}
        return aws_message(headers, dumps(body))
    data = payload.encode() if isinstance(payload, str) else dumps(payload)
    if format == "ollama":
        return data + b"\n"
    if format == "gemini":
        return b"data: %b\r\n\r\n" % data
    if format == "gemini-interactions":
        name = "done" if payload == "[DONE]" else payload.get("event_type", "message")
        return b"event: %b\ndata: %b\n\n" % (name.encode(), data)
    name = b"" if format == "openai-chat" else b"event: %b\n" % payload["type"].encode()
    return b"%bdata: %b\n\n" % (name, data)


def frames(format, answer=SAMPLE):
    return [frame(format, payload) for payload in payloads(format, answer)]


def body(format, answer=SAMPLE):
    return b"".join(frames(format, answer))
