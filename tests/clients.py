"""The vendors' real clients, each as a conversation that is kept in the way that its own documentation shows."""

import asyncio
import functools
import ssl

import agents
import anthropic
import openai
from google import genai
from openai.types import responses

agents.set_tracing_disabled(True)

MODEL, QUESTION, RESULT = "asked-model", "When is low tide?", "9 m/s"
TLS = ssl.create_default_context()  # is slow to make for each client
SCHEMA = {"type": "object", "properties": {"harbour": {"type": "string"}}}


@functools.cache
def _openai(url):
    return openai.OpenAI(api_key="x", base_url=f"{url}/v1", max_retries=0)


@functools.cache
def _anthropic(url):
    return anthropic.Anthropic(api_key="x", base_url=url, max_retries=0)


@functools.cache
def _google(url):
    options = {"base_url": url, "client_args": {"verify": TLS}, "async_client_args": {"verify": TLS, "ssl": TLS}}
    return genai.Client(vertexai=False, api_key="x", http_options=options)


class Client:
    """`mode` is `whole`, `stream` for the client's helper, or `raw`. `reply` is the latest, and `called` has names."""

    def __init__(self, url, mode, tools=("tide",), **settings):
        self.url, self.mode, self.names, self.settings = url, mode, tools, {"model": MODEL, **settings}
        self.history, self.called = [{"role": "user", "content": QUESTION}], []

    def run(self):
        """Answer each call until the model makes none. Returns its last text."""
        assert any(not self.step() for _ in range(5))
        return self.text


class Anthropic(Client):
    sdk, format = anthropic, "anthropic-messages"

    def step(self):
        tools = [{"name": name, "input_schema": SCHEMA} for name in self.names] or anthropic.omit
        asked = {"messages": self.history, "tools": tools, "max_tokens": 2000} | self.settings
        if self.mode == "whole":
            self.reply = _anthropic(self.url).messages.create(**asked)
        else:
            with _anthropic(self.url).messages.stream(**asked) as stream:
                self.reply = stream.get_final_message()
        self.text = "".join(block.text for block in self.reply.content if block.type == "text")
        calls = [block for block in self.reply.content if block.type == "tool_use"]
        results = [{"type": "tool_result", "tool_use_id": call.id, "content": RESULT} for call in calls]
        self.history.append({"role": "assistant", "content": self.reply.content})
        self.history += [{"role": "user", "content": results}] if calls else []
        self.called += [call.name for call in calls]
        return calls


class Chat(Client):
    sdk, format = openai, "openai-chat"

    def step(self):
        # The stream helper takes only strict functions, and parses the arguments of each that it knows.
        functions = [{"name": name, "parameters": SCHEMA, "strict": True} for name in self.names if name != "sql"]
        tools = [{"type": "function", "function": function} for function in functions] or openai.omit
        asked = {"messages": self.history, "tools": tools} | self.settings
        if self.mode == "whole":
            self.reply = _openai(self.url).chat.completions.create(**asked)
        else:
            with _openai(self.url).chat.completions.stream(**asked) as stream:
                self.reply = stream.get_final_completion()
        message = self.reply.choices[0].message
        self.text, calls = message.content, message.tool_calls or []
        self.history.append(self.kept(message))
        self.history += [{"role": "tool", "tool_call_id": call.id, "content": RESULT} for call in calls]
        self.called += [getattr(call, call.type).name for call in calls]
        return calls

    def kept(self, message):
        return message


class ForgetfulChat(Chat):
    """Keeps only the fields that OpenAI itself has."""

    def kept(self, message):
        calls = [
            {"id": call.id, "type": "function", "function": call.function.model_dump(include={"name", "arguments"})}
            for call in message.tool_calls or ()
        ]
        return {"role": "assistant", "content": message.content} | ({"tool_calls": calls} if calls else {})


class ChatByCallId(ForgetfulChat):
    """Does as pi does: it also keeps each entry of `reasoning_details` that has the id of a call."""

    def kept(self, message):
        ids = [call.id for call in message.tool_calls or ()]
        details = [one for one in getattr(message, "reasoning_details", ()) if one.get("id") in ids and "data" in one]
        return super().kept(message) | {"reasoning_details": details}


class ChatWithGooglesField(ForgetfulChat):
    """Does as opencode does: it also keeps `extra_content` on a call."""

    def kept(self, message):
        kept = super().kept(message)
        for copy, call in zip(kept.get("tool_calls", ()), message.tool_calls or (), strict=True):
            copy["extra_content"] = getattr(call, "extra_content", None)
        return kept


class Responses(Client):
    """In `raw` mode it does as Codex does: it keeps each item as it is done, without its id."""

    sdk, format = openai, "openai-responses"

    def step(self):
        tools = [{"type": "function", "name": name, "parameters": SCHEMA, "strict": False} for name in self.names]
        asked = {"input": self.history, "tools": tools} | self.settings
        if self.mode == "stream":
            with _openai(self.url).responses.stream(**asked) as stream:
                self.reply = stream.get_final_response()
        elif self.mode == "whole":
            self.reply = _openai(self.url).responses.create(**asked)
        else:
            self.events = list(_openai(self.url).responses.create(stream=True, **asked))
            self.reply = self.events[-1].response
        items = self.reply.output
        if self.mode == "raw":
            done = [event.item for event in self.events if isinstance(event, responses.ResponseOutputItemDoneEvent)]
            items = [item.model_dump(exclude={"id", "status"}, exclude_none=True) for item in done]
        self.text = self.reply.output_text
        calls = [item for item in self.reply.output if item.type in ("function_call", "custom_tool_call")]
        self.history += items
        self.history += [{"type": f"{call.type}_output", "call_id": call.call_id, "output": RESULT} for call in calls]
        self.called += [call.name for call in calls]
        return calls


class Google(Client):
    """As that client's chats do, it keeps each chunk as a content. Its results have no ids, as its own loop's."""

    sdk, format = genai.errors, "gemini"

    def step(self):
        self.history = [
            {"role": "user", "parts": [{"text": one["content"]}]} if "content" in one else one for one in self.history
        ]
        declared = [{"name": name, "parameters": SCHEMA} for name in self.names]
        config = {"tools": [{"function_declarations": declared}]} if declared else {}
        asked = {"contents": self.history, "config": config} | self.settings
        models = _google(self.url).models
        chunks = [models.generate_content(**asked)] if self.mode == "whole" else models.generate_content_stream(**asked)
        said = []
        for self.reply in chunks:
            said.append(self.reply.candidates[0].content)
            self.called += [call.name for call in self.reply.function_calls or ()]
        parts = [part for content in said for part in content.parts]
        self.text = "".join(part.text or "" for part in parts if not part.thought)
        calls = [part.function_call for part in parts if part.function_call]
        results = [{"function_response": {"name": call.name, "response": {"output": RESULT}}} for call in calls]
        self.history += self.kept([content.model_dump(exclude_none=True) for content in said])
        self.history += [{"role": "user", "parts": results}] if calls else []
        return calls

    def kept(self, contents):
        return contents


class TidyGoogle(Google):
    """Keeps a turn as gemini-cli does: without thoughts, with texts merged, and with a signature on its first call."""

    def kept(self, contents):
        parts = []
        for part in (part for content in contents for part in content["parts"] if not part.get("thought")):
            if parts and parts[-1].get("text") and "text" in part:
                parts[-1]["text"] += part["text"]
            elif part.get("text") or part.keys() - {"text", "thought_signature"}:
                parts.append(part)
        first_call = next((part for part in parts if "function_call" in part), {})
        first_call.setdefault("thought_signature", "skip_thought_signature_validator")
        return [{"role": "model", "parts": parts}]


class IdlessGoogle(Google):
    """Drops the ids of calls."""

    def kept(self, contents):
        for part in (part for content in contents for part in content["parts"]):
            part.get("function_call", {}).pop("id", None)
        return contents


class AgentsSdk(Client):
    sdk, format = openai, "openai-responses"

    def tool(self, name):
        async def invoke(context, input):
            self.called.append(name)
            return RESULT

        if name == "shell":
            return agents.ShellTool(environment={"type": "container_auto"})
        if name == "sql":
            return agents.CustomTool(name=name, description="", on_invoke_tool=invoke)
        return agents.FunctionTool(name, "", SCHEMA, invoke, strict_json_schema=False)

    def run(self):
        return asyncio.run(self._run())

    async def _run(self):
        http = openai.DefaultAsyncHttpxClient(verify=TLS)
        async with openai.AsyncOpenAI(
            api_key="x", base_url=f"{self.url}/v1", max_retries=0, http_client=http
        ) as client:
            model = agents.OpenAIResponsesModel(MODEL, client)
            agent = agents.Agent("harbour master", model=model, tools=list(map(self.tool, self.names)))
            if self.mode == "whole":
                result = await agents.Runner.run(agent, self.history)
            else:
                result = agents.Runner.run_streamed(agent, self.history)
                async for _ in result.stream_events():
                    pass
        self.history = result.to_input_list()
        return result.final_output


CLIENTS = (Anthropic, Chat, Responses, AgentsSdk)
