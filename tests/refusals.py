"""The rules by which vendors refuse a request that fits their types, as a judge.

They come from the vendors' references, their clients' docstrings and reports of a 400. No hosted service was asked.
Nothing here is taken from partwise, so that a wrong table there cannot agree with itself.
"""

import base64
import re
from itertools import pairwise, takewhile

RULES = {
    "no-messages": "a request has a message that is not a system message",
    "empty-message": "a message has content",
    "blank-text": "a text holds more than white space",
    "first-role": "the user speaks first",
    "alternation": "two neighbouring messages differ in role",
    "system-place": "a system message stands where the model takes one",
    "tool-name": "a tool's name, declared or replayed, is 1 to 64 of A-Za-z0-9_-",
    "tool-twice": "no two tools have one name",
    "tool-description": "a description is not empty",
    "tools-missing": "calls in the history, or a choice of tool, need tools",
    "schema-top": "a tool's schema is an object, with no anyOf, oneOf or allOf at its top",
    "schema-properties": "an object has properties",
    "schema-items": "an array has items",
    "schema-enum": "an enum of one type names it",
    "schema-ref": "a $ref leads somewhere",
    "schema-unread": "a schema has nothing that the server or its client drops",
    "call-id": "a call's id has the vendor's length and alphabet",
    "call-id-twice": "no two calls have one id",
    "call-input": "a call's input is an object",
    "call-unanswered": "a call's result comes directly after it",
    "call-unsigned": "the first call of each step of the current turn has a signature",
    "result-unasked": "a result comes directly after its call",
    "result-empty": "a result has content",
    "result-media": "a result holds only media that the model takes there",
    "result-reserved": "a result has no key $ref",
    "results-with-words": "results and the user's words are apart",
    "error-media": "an error result holds only text",
    "prefill-space": "a last assistant text does not end in white space",
    "thinking-unsigned": "thinking has its signature",
    "thinking-last": "an assistant message does not end in thinking",
    "server-call-unanswered": "a server call without its result is in a turn that is being continued",
    "server-result-unasked": "a server result comes after its call",
    "compaction-place": "a signed compaction block comes first",
    "reasoning-alone": "the item after a reasoning item is the model's, with its id",
    "media-type": "media is of a type that the vendor lists",
    "media-label": "media is not plainly of another type than its label",
    "media-url": "a URL is one that the vendor can fetch",
    "media-empty": "inline media has bytes",
    "media-role": "media is in a message whose role takes it",
    "file-type-missing": "fileData has a mimeType",
    "file-name-missing": "an inline file has a name",
    "document-name": "documents have legal and distinct names",
    "document-count": "a message has at most five documents",
    "document-alone": "a message with a document has a text",
    "cache-count": "a request has at most four cache points",
    "cache-order": "no one-hour cache point follows a five-minute one",
    "cache-place": "a cache point is on or after something that can be cached",
    "cache-unknown": "only a model that knows cache points gets them",
}

_IMAGES = {"image/png", "image/jpeg", "image/gif", "image/webp"}
_MAGIC = {b"\x89PNG\r\n": "image/png", b"\xff\xd8\xff": "image/jpeg", b"GIF8": "image/gif", b"%PDF-": "application/pdf"}
_COMBINERS = {"anyOf", "oneOf", "allOf"}


def broken(format, body, provider=None, model=None):
    """The names of the rules that a body breaks. No model stands for the format's newest."""
    found = set(_JUDGES[format](body, provider or format, model or ""))
    assert found <= RULES.keys()
    return found


def _rules(**holds):
    """The name of each rule that does not hold."""
    return [name.replace("_", "-") for name, held in holds.items() if not held]


def _within(value):
    """Every object in a JSON value."""
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _within(inner)


def _distinct(values):
    return len(set(values)) == len(values)


def _name(name):
    return _rules(tool_name=re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name))


def _subschemas(schema):
    if not isinstance(schema, dict):
        return
    yield schema
    for key, value in schema.items():
        if key in ("properties", "$defs", "definitions", "patternProperties"):
            value = list(value.values())
        elif key not in {"items", "prefixItems", "additionalProperties", *_COMBINERS}:
            continue
        for inner in value if isinstance(value, list) else [value]:
            yield from _subschemas(inner)


def _resolves(reference, root):
    for step in reference.split("/")[1:]:
        step = step.replace("~1", "/").replace("~0", "~")
        root = dict(enumerate(root)).get(int(step)) if isinstance(root, list) else (root or {}).get(step)
    return root is not None


def _tools(declared, combiners_at_top=False):
    """Judges pairs of a name and a schema."""
    yield from _rules(tool_twice=_distinct([name for name, _ in declared]))
    for name, top in declared:
        yield from _name(name)
        yield from _rules(schema_top=top.get("type") == "object" and (combiners_at_top or not _COMBINERS & top.keys()))
        for schema in _subschemas(top):
            types = schema.get("type") if isinstance(schema.get("type"), list) else [schema.get("type")]
            yield from _rules(
                schema_properties="object" not in types or "properties" in schema,
                schema_items="array" not in types or isinstance(schema.get("items"), dict),
                schema_enum="type" in schema or len({type(value) for value in schema.get("enum", ())}) != 1,
                schema_ref=_resolves(schema.get("$ref", "#"), top),
            )


def _inline(media_type, data, listed):
    content = base64.b64decode(data)
    plainly = next((found for magic, found in _MAGIC.items() if content.startswith(magic)), media_type)
    return _rules(media_type=media_type in listed, media_label=plainly == media_type, media_empty=content)


def _url(url, listed):
    if inline := re.fullmatch(r"data:([^;,]*);base64,(.*)", url):
        return _inline(*inline.groups(), listed)
    return _rules(media_url=url.startswith(("http://", "https://")))


def _pairing(turns):
    """Judges the calls and the results of each message, in a format that answers a message with the next."""
    for (calls, _), (_, results) in pairwise([([], []), *turns, ([], [])]):
        yield from _rules(
            call_unanswered=all(results.count(id) >= calls.count(id) for id in calls),
            result_unasked=all(results.count(id) <= calls.count(id) for id in results),
        )


def _cache_points(lifetimes):
    return _rules(cache_count=len(lifetimes) <= 4, cache_order=("5m", "1h") not in pairwise(lifetimes))


def _anthropic_block(block, provider):
    kind, source = block["type"], block.get("source", {})
    yield from _rules(
        blank_text=kind != "text" or block["text"].strip(),
        thinking_unsigned=kind != "thinking" or block.get("signature") or provider == "mimo",
        cache_place="cache_control" not in block or kind not in ("thinking", "redacted_thinking"),
    )
    listed = _IMAGES if kind == "image" else {"application/pdf"}
    if source.get("type") == "base64":
        yield from _inline(source["media_type"], source["data"], listed)
    elif source.get("type") == "url":
        yield from _rules(
            media_url=source["url"].startswith(("http://", "https://")),
            media_type=not re.search(r"\.(txt|csv|json|html|docx|svg)$", source["url"]),
        )
    elif source.get("type") == "text":
        yield from _rules(media_empty=source["data"])
    if kind == "tool_use":
        yield from _name(block["name"])
        yield from _rules(call_id=re.fullmatch(r"[\w-]+", block["id"], re.A), call_input=type(block["input"]) is dict)
    if kind == "tool_result":
        content = block.get("content", [])
        yield from _rules(result_empty=content or not block.get("is_error"))
        for inner in content if isinstance(content, list) else ():
            yield from _rules(error_media=inner["type"] == "text" or not block.get("is_error"))
            yield from _anthropic_block(inner, provider)


def _as_blocks(content):
    return [{"type": "text", "text": content}] if isinstance(content, str) else content


def _anthropic_server_calls(turns):
    """A server call may wait while its turn goes on: through a pause, or the results of the client's calls."""
    asked, waiting = set(), set()
    for role, blocks in turns:
        if role != "assistant" and any(block["type"] != "tool_result" for block in blocks):
            yield from _rules(server_call_unanswered=not waiting)
        for block in blocks:
            if block["type"] in ("server_tool_use", "mcp_tool_use"):
                asked.add(block["id"])
                waiting.add(block["id"])
            elif block["type"].endswith("_tool_result"):
                yield from _rules(server_result_unasked=block["tool_use_id"] in asked)
                waiting.discard(block["tool_use_id"])


def _anthropic(body, provider, model):
    tools, system = body.get("tools", []), _as_blocks(body.get("system", []))
    yield from _tools([(tool["name"], tool["input_schema"]) for tool in tools if "input_schema" in tool])
    turns = [(message["role"], _as_blocks(message["content"])) for message in body["messages"]]
    roles, blocks = [role for role, _ in turns], [block for _, content in turns for block in content]
    for block in system + blocks:
        yield from _anthropic_block(block, provider)
    compacted = [at for at, block in enumerate(blocks) if block["type"] == "compaction" and block.get("signature")]
    yield from _rules(
        no_messages=turns,
        empty_message=all(content for _, content in turns),
        first_role=roles[:1] in ([], ["user"]) or any(block["type"] == "compaction" for block in blocks[:1]),
        compaction_place=compacted in ([], [0]),
        call_id_twice=_distinct([block["id"] for block in blocks if block["type"] == "tool_use"]),
        tools_missing=tools or "tool_choice" not in body,
    )
    takes_system = provider != "mimo" and not re.search(r"claude-(3|\w+-4(?!-8))", model)
    for before, role, after in zip([None, *roles], roles, [*roles[1:], None], strict=False):
        if role == "system":
            yield from _rules(system_place=takes_system and before in ("user", "system") and after != "user")
    for role, content in turns:
        if role == "assistant" and content:
            yield from _rules(
                thinking_last=content[-1]["type"] not in ("thinking", "redacted_thinking"),
                media_role=not any(block["type"] in ("image", "document") for block in content),
            )
    if roles[-1:] == ["assistant"] and blocks:
        yield from _rules(prefill_space=not blocks[-1].get("text", "")[-1:].isspace())
    yield from _pairing(
        (
            [block["id"] for block in content if block["type"] == "tool_use"],
            [block["tool_use_id"] for block in takewhile(lambda block: block["type"] == "tool_result", content)],
        )
        for _, content in turns
    )
    for _, content in turns:
        kinds = [block["type"] == "tool_result" for block in content]
        yield from _rules(result_unasked=(False, True) not in pairwise(kinds))
    yield from _anthropic_server_calls(turns)
    marked = [*tools, *system]
    for block in blocks:
        inner = block.get("content") if block["type"] == "tool_result" else None
        marked += [*(inner if isinstance(inner, list) else ()), block]
    yield from _cache_points([block["cache_control"].get("ttl", "5m") for block in marked if "cache_control" in block])


def _breakpoints(value, model):
    used = any("prompt_cache_breakpoint" in inner for inner in _within(value))
    return _rules(cache_unknown=not used or not model or re.match(r"gpt-(5\.[6-9]|[6-9])", model))


def _chat_part(part, role, provider):
    yield from _rules(media_role=role == "user" or part["type"] in ("text", "refusal", "thinking"))
    if part["type"] == "image_url":
        yield from _url(part["image_url"]["url"], _IMAGES)
    elif part["type"] == "document_url":
        yield from _url(part["document_url"], {"application/pdf"} if provider == "mistral" else ())
    elif part["type"] == "file" and "file_data" in part["file"]:
        yield from _url(part["file"]["file_data"], () if provider == "mistral" else {"application/pdf"})
        yield from _rules(file_name_missing=part["file"].get("filename"))


def _chat_turns(messages, call_key, result_key):
    """The calls and the results of each message, with a run of tool messages as one."""
    turns = []
    for before, message in pairwise([{"role": None}, *messages]):
        if not before["role"] == message["role"] == "tool":
            turns.append(([call_key(call) for call in message.get("tool_calls", ())], []))
        if message["role"] == "tool":
            turns[-1][1].append(message.get(result_key))
    return turns


def _chat(body, provider, model):
    messages, functions = body["messages"], [tool["function"] for tool in body.get("tools", ()) if "function" in tool]
    yield from _tools([(function["name"], function["parameters"]) for function in functions])
    yield from _rules(
        no_messages=messages,
        system_place=[message["role"] for message in messages[:2]] != ["system", "system"],
        tools_missing=body.get("tools") or not body.keys() & {"tool_choice", "parallel_tool_calls"},
    )
    yield from _breakpoints(messages, model)
    for message in messages:
        content, calls = message.get("content"), message.get("tool_calls", [])
        yield from _rules(
            empty_message=content not in (None, []) or calls or message.keys() & {"audio", "refusal"},
            call_id_twice=_distinct([call["id"] for call in calls]),
        )
        for part in content if isinstance(content, list) else ():
            yield from _chat_part(part, message["role"], provider)
        for call in calls:
            yield from _name(call.get("function", call.get("custom"))["name"])
            yield from _rules(
                call_id=re.fullmatch("[a-zA-Z0-9]{9}" if provider == "mistral" else ".{1,40}", call["id"])
            )
    yield from _pairing(_chat_turns(messages, lambda call: call["id"], "tool_call_id"))


def _responses(body, provider, model):
    items, tools = body["input"], body.get("tools", [])
    yield from _tools([(tool["name"], tool["parameters"]) for tool in tools if tool["type"] == "function"])
    yield from _breakpoints(items, model)
    calls = [item["call_id"] for item in items if item.get("type") in ("function_call", "custom_tool_call")]
    yield from _rules(no_messages=items, call_id_twice=_distinct(calls))
    waiting = set()
    for item, after in pairwise([*items, {}]):
        kind = item.get("type", "message")
        if kind in ("function_call", "custom_tool_call"):
            waiting.add(item["call_id"])
            yield from _name(item["name"])
            yield from _rules(call_id=0 < len(item["call_id"]) <= 64)
        elif kind in ("function_call_output", "custom_tool_call_output"):
            yield from _rules(result_unasked=item["call_id"] in waiting)
            waiting.discard(item["call_id"])
        elif kind == "reasoning" and provider not in ("xai", "deepseek"):
            yield from _rules(reasoning_alone=after.get("id") and after.get("role", "assistant") == "assistant")
        content = item.get("content" if kind == "message" else "output")
        yield from _rules(empty_message=kind != "message" or content != [])
        for part in content if isinstance(content, list) else ():
            if part.get("type") in ("input_image", "input_file"):
                yield from _rules(media_role=item.get("role") != "assistant")
            if url := part.get("image_url") or part.get("file_url"):
                yield from _url(url, _IMAGES)
            if "file_data" in part:
                yield from _rules(file_name_missing=part.get("filename"))
                yield from set(_url(part["file_data"], ())) - {"media-type"}  # it reads most kinds of document
    yield from _rules(call_unanswered=not waiting)


_GEMINI_RESULTS = {"image/png", "image/jpeg", "image/webp", "application/pdf", "text/plain"}


def _gemini_part(part, model):
    if "inlineData" in part:
        media_type, data = part["inlineData"]["mimeType"], part["inlineData"]["data"]
        takes = re.match(r"image/(png|jpeg|webp|hei[cf]|gif)|audio/|video/|text/|application/pdf", media_type)
        yield from _inline(media_type, data, [media_type] if takes else [])
    if "fileData" in part:
        yield from _rules(
            file_type_missing=part["fileData"].get("mimeType"),
            media_url=re.match(r"(https?|gs)://|[^:]*$", part["fileData"]["fileUri"]),
        )
    yield from _rules(blank_text=part != {"text": ""})
    if call := part.get("functionCall"):
        yield from _name(call["name"])
        yield from _rules(call_input=type(call.get("args", {})) is dict)
    if result := part.get("functionResponse"):
        yield from _name(result["name"])
        yield from _rules(result_reserved=not any("$ref" in inner for inner in _within(result["response"])))
        for media in result.get("parts", ()):
            media_type = next(iter(media.values())).get("mimeType")
            yield from _rules(result_media="gemini-2" not in model and media_type in _GEMINI_RESULTS)
            yield from _gemini_part(media, model)


def _gemini(body, provider, model):
    contents = body["contents"]
    declared = [function for tool in body.get("tools", ()) for function in tool.get("functionDeclarations", ())]
    yield from _tools([(tool["name"], tool["parametersJsonSchema"]) for tool in declared], combiners_at_top=True)
    yield from _rules(
        no_messages=contents,
        first_role=not contents or contents[0]["role"] == "user",
        tools_missing=declared or "functionCallingConfig" not in body.get("toolConfig", {}),
    )
    turns, unsigned = [], False
    for content in [body.get("systemInstruction", {"parts": [{}]}), *contents]:
        parts = content["parts"]
        calls = [part for part in parts if "functionCall" in part]
        results = [part["functionResponse"]["name"] for part in parts if "functionResponse" in part]
        yield from _rules(empty_message=parts, results_with_words=len(results) in (0, len(parts)))
        for part in parts:
            yield from _gemini_part(part, model)
        if content.get("role") == "user" and not results:
            unsigned = False  # only the current turn is checked
        unsigned |= bool(calls) and "thoughtSignature" not in calls[0]
        turns.append(([call["functionCall"]["name"] for call in calls], results))
    yield from _rules(call_unsigned=not unsigned or "gemini-2" in model)
    yield from _pairing(turns)


def _interaction_content(content):
    yield from _rules(blank_text=content.get("text") != "")
    if "data" in content:
        yield from _inline(content["mime_type"], content["data"], [content["mime_type"]])  # its types list them
    yield from _rules(media_url=re.match(r"(https?|gs)://|[^:]*$", content.get("uri", "")))


def _interactions(body, provider, model):
    steps, tools = body["input"], [tool for tool in body.get("tools", ()) if tool["type"] == "function"]
    yield from _tools([(tool["name"], tool["parameters"]) for tool in tools], combiners_at_top=True)
    calls = [step["id"] for step in steps if step["type"] == "function_call"]
    yield from _rules(
        no_messages=steps, first_role=not steps or steps[0]["type"] == "user_input", call_id_twice=_distinct(calls)
    )
    waiting, is_signed, unsigned = set(), False, False
    for step in steps:
        kind, result = step["type"], step.get("result")
        is_signed = kind not in ("user_input", "function_result") and (is_signed or bool(step.get("signature")))
        yield from _rules(empty_message=step.get("content") != [])
        if kind == "user_input":
            yield from _rules(call_unanswered=not waiting)
            unsigned = False
        elif kind == "function_call":
            yield from _name(step["name"])
            waiting.add(step["id"])
            unsigned |= not is_signed
        elif kind == "function_result":
            yield from _name(step["name"])
            yield from _rules(
                result_unasked=step["call_id"] in waiting,
                result_empty=result,
                result_reserved=not any("$ref" in inner for inner in _within(result)),
                result_media="gemini-2" not in model or not isinstance(result, list),
            )
            waiting.discard(step["call_id"])
        is_listed = kind == "function_result" and isinstance(result, list)
        for content in result if is_listed else step.get("content", ()):
            yield from _interaction_content(content)
    yield from _rules(call_unanswered=not waiting, call_unsigned=not unsigned or "gemini-2" in model)


def _bedrock_block(block):
    yield from _rules(blank_text=block.get("text", "x").strip())
    for kind in block.keys() & {"image", "document", "video", "audio"}:
        source, label = block[kind]["source"], block[kind]["format"]
        if "s3Location" in source:
            yield from _rules(media_url=source["s3Location"]["uri"].startswith("s3://"))
        elif "bytes" in source:
            media_type = "application/pdf" if label == "pdf" else f"{kind}/{label}"
            yield from _inline(media_type, source["bytes"], _IMAGES if kind == "image" else [media_type])
    if call := block.get("toolUse"):
        yield from _name(call["name"])
        yield from _rules(
            call_id=re.fullmatch(r"[a-zA-Z0-9_.:-]{1,64}", call["toolUseId"]), call_input=type(call["input"]) is dict
        )
    if result := block.get("toolResult"):
        yield from _rules(result_empty=result["content"])
        for inner in result["content"]:
            yield from _rules(
                error_media=result.get("status") != "error" or "text" in inner,
                result_media=type(inner.get("json", {})) is dict and not inner.keys() & {"audio", "cachePoint"},
            )
            yield from _bedrock_block(inner)
    if "reasoningText" in block.get("reasoningContent", ()):
        yield from _rules(thinking_unsigned=block["reasoningContent"]["reasoningText"].get("signature") != "")


def _documents(blocks):
    inner = [inner for block in blocks for inner in block.get("toolResult", {}).get("content", ())]
    return [block["document"] for block in blocks + inner if "document" in block]


def _bedrock(body, provider, model):
    messages, system = body["messages"], body.get("system", [])
    specs = [tool["toolSpec"] for tool in body.get("toolConfig", {}).get("tools", ()) if "toolSpec" in tool]
    yield from _tools([(spec["name"], spec["inputSchema"]["json"]) for spec in specs])
    roles, blocks = [message["role"] for message in messages], [b for message in messages for b in message["content"]]
    names = [document["name"] for document in _documents(blocks)]
    yield from _rules(
        no_messages=messages,
        first_role=roles[:1] in ([], ["user"]),
        alternation=all(a != b for a, b in pairwise(roles)),
        tool_description=all(spec.get("description") != "" for spec in specs),
        tools_missing=specs or not any(block.keys() & {"toolUse", "toolResult"} for block in blocks),
        call_id_twice=_distinct([block["toolUse"]["toolUseId"] for block in blocks if "toolUse" in block]),
        document_name=_distinct(names) and all(re.fullmatch(r"(?!.*  )[A-Za-z0-9 ()\[\]-]{1,200}", n) for n in names),
        prefill_space=roles[-1:] != ["assistant"] or not (blocks or [{}])[-1].get("text", "")[-1:].isspace(),
    )
    for block in system + blocks:
        yield from _bedrock_block(block)
    yield from _cache_points([b["cachePoint"].get("ttl", "5m") for b in system + blocks if "cachePoint" in b])
    for content in [system, *(message["content"] for message in messages)]:
        for before, block in pairwise([{"cachePoint": "nothing"}, *content]):
            if "cachePoint" in block:
                is_pdf = before.get("document", {"format": "pdf"})["format"] == "pdf"
                yield from _rules(cache_place=is_pdf and not before.keys() & {"cachePoint", "reasoningContent"})
    turns = []
    for message in messages:
        content, is_user = message["content"], message["role"] == "user"
        kinds = [kind for block in content for kind in block if kind != "cachePoint"]
        yield from _rules(
            empty_message=kinds,
            document_count=len(_documents(content)) <= 5,
            document_alone="document" not in kinds or "text" in kinds,
            media_role=is_user or not {"image", "document"} & set(kinds),
            thinking_last=kinds[-1:] != ["reasoningContent"],
        )
        if is_user and "toolResult" in kinds and re.search("llama|mistral|writer", model):
            yield from _rules(results_with_words=set(kinds) == {"toolResult"})
        calls = [block["toolUse"] for block in content if "toolUse" in block]
        results = [block["toolResult"]["toolUseId"] for block in content if "toolResult" in block and is_user]
        turns.append(([call["toolUseId"] for call in calls if call.get("type") != "server_tool_use"], results))
    yield from _pairing(turns)


def _ollama(body, provider, model):
    functions = [tool["function"] for tool in body.get("tools", ())]
    yield from _tools([(function["name"], function["parameters"]) for function in functions])
    for function in functions:
        for schema in _subschemas(function["parameters"]):
            yield from _rules(schema_unread=not schema.keys() & {"$ref", *_COMBINERS})
    for message in body["messages"]:
        for call in message.get("tool_calls", ()):
            yield from _name(call["function"]["name"])
            yield from _rules(call_input=type(call["function"]["arguments"]) is dict)
        for image in message.get("images", ()):
            content = base64.b64decode(image)
            yield from _rules(media_empty=content, media_type=not content.startswith((b"<", b"%PDF")))


_JUDGES = {
    "anthropic-messages": _anthropic,
    "openai-chat": _chat,
    "openai-responses": _responses,
    "gemini": _gemini,
    "gemini-interactions": _interactions,
    "ollama": _ollama,
    "bedrock-converse": _bedrock,
}
