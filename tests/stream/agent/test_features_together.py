"""Seeded chats that draw a run's features together, since most faults lie between two that each work alone.

Each request is one that its provider takes, and so is the next from any history that is left (invariant 11). A tool
runs at most once for a call, only if allowed, and as it was offered (12). A request begins as the one before it to that
provider did, unless a record or `before_step` accounts for the change (14). The history only grows (15).

PARTWISE_FUZZ_ROUNDS sets how many chats there are. A failure names its seed, and `await Chat(seed).live()` repeats it.
"""

import base64
import json
import os
import random
import re
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256

import anyio
import msgspec
import pytest
from msgspec.structs import replace

from partwise import Message, Options, StreamError, agent, connect, events, history, parts, request, stages, testing
from partwise.codecs import outputs
from tests import refusals
from tests.support import check_well_formed, without_marks
from tests.synthetic import FORMATS

pytestmark = pytest.mark.anyio

USUAL_ROUNDS = 300
ROUNDS = int(os.environ.get("PARTWISE_FUZZ_ROUNDS", USUAL_ROUNDS))
RECORD = "partwise.shortening"
CLAUDES = {"anthropic-messages": "claude-opus-5-5", "bedrock-converse": "anthropic.claude-opus-5-5"}
PNG = b"\x89PNG\r\n\x1a\n "  # nine bytes, so that what follows is the same in any base64
BAD_PNG = PNG + b"broken"
SECRET = "hunter2"
HEAD = ("system", "systemInstruction", "system_instruction", "instructions", "tools")

FEATURES = {
    *FORMATS,
    *("approved", "denied", "refused by approve", "approval given again", "page posted again", "left undecided"),
    *("client's result", "swapped tool approved", "retry", "fallback", "refused at once", "cut", "error in the stream"),
    *("overflow", "cleared", "summary by model", "summary by function", "result cut", "paste cut", "file left out"),
    *("shortened with tokens", "shortened without tokens", "stale reasoning", "correction", "typed answer"),
    *("tools swapped", "tool forced", "endpoint changed", "options changed", "stop()"),
    *("redact", "think_tags", "coalesce", "break", "cancel", "kill", "interruption", "json", "page"),
}


class Answer(msgspec.Struct):
    said: str


@dataclass
class Sent:
    """A request for a step. Whatever the model says in answer is marked with its number."""

    format: str
    blocks: list
    tools: dict  # the version of each, by name
    follows: list  # the history at that time


def prose(size):
    return "the ferry left on time and " * (size // 27)


def image(is_bad, label):
    data = base64.b64encode((BAD_PNG if is_bad else PNG) + label.encode()).decode()
    return parts.Image(parts.Base64Source(media_type="image/png", data=data))


def parts_in(messages, kind):
    return [part for message in messages for part in message.content if isinstance(part, kind)]


def records_in(messages):
    return [part.provider_echoes[0].payload for part in parts_in(messages, parts.Opaque) if part.kind == RECORD]


def number_of(message):
    """Return the number of the request that a turn answers, if it shows that."""
    said = parts_in([message], parts.Text | parts.Thinking | parts.ToolUse)
    found = message.role == "assistant" and re.search(r"Turn (\d+)", str(said))
    return int(found[1]) if found else None


def is_correction(message):
    return message.text.startswith("Your answer cannot be used")


def open_calls(messages):
    """Return the calls of the last turn that have no result."""
    at = max((at for at, message in enumerate(messages) if message.role == "assistant"), default=0)
    answered = {result.tool_use_id for result in parts_in(messages[at:], parts.ToolResult)}
    return [use for use in parts_in(messages[at:], parts.ToolUse) if use.id not in answered]


def blocks_of(body):
    """Return a body's tools and system text, and then each block of its conversation, without cache points."""
    body = without_marks(body, "cachePoint")
    blocks = [[*map(body.get, HEAD), body.get("toolConfig", {}).get("tools")]]
    for message in body.get("messages") or body.get("contents") or body["input"]:
        content = message.get("content", message.get("parts"))
        if message.get("role") in ("system", "developer") and len(blocks) == 1:
            blocks[0].append(content)
            continue
        rest = {key: value for key, value in message.items() if key not in ("content", "parts")}
        for block in content if isinstance(content, list) else [content]:
            blocks.append([rest, {"type": "text", "text": block} if isinstance(block, str) else block])
    return [json.dumps(block, sort_keys=True) for block in blocks]


def digest(blocks):
    return sha256("".join(blocks).encode()).hexdigest()[:16]


class Provider(testing.ScriptedModel):
    """Judges each request, and has a window, files that it refuses, faults and, as Claude, bound signatures."""

    def __init__(self, chat, format):
        super().__init__(format=format)
        self.chat, self.format, self.model = chat, format, CLAUDES.get(format)
        self.refuses_files, self.window = chat.draws(0.7), chat.pick(8000, 8000, 11_000)  # characters
        if chat.draws(0.5):  # a connected endpoint keeps its last request between runs
            self.endpoint = connect(self, self.model or "demo", format=format)
        else:
            self.endpoint = agent.Endpoint(self, format, model=self.model)

    async def __call__(self, body):
        await self.chat.tick()
        try:
            return self.respond(json.loads(json.dumps(body)))
        except Exception as failure:  # the run would take it for the provider's fault
            self.chat.failures.append(failure)
            raise

    def respond(self, body):
        chat, text, blocks = self.chat, json.dumps(body), blocks_of(body)
        assert not (broken := refusals.broken(self.format, body, None, self.model)), f"{broken} {text}"
        if chat.has_window and len("".join(blocks)) > self.window:
            return self.refuse("overflow", reason="context-overflow")
        if self.refuses_files and base64.b64encode(BAD_PNG).decode() in text:
            return self.refuse("bad file", 400, "Could not process image")
        if "<transcript>" in text:
            chat.reached.add("summary by model")
            return self.stream([testing.say(f"So far, {SECRET}. ", prose(chat.pick(50, 300, 3000)))], body)
        assert chat.latest_words in text, "the user's latest message is not sent"
        for at, block in enumerate(blocks if self.model else ()):
            if (signed := re.search(r'"signature": "(\d+)x(\w+)"', block)) and signed[2] != digest(blocks[:at]):
                assert int(signed[1]) < chat.unforeseen_at, "a signature is sent that the run knew to be spoiled"
                return self.refuse("stale reasoning", reason="stale-reasoning")
        offered = {name: int(version) for name, version in re.findall(r"The tool (\w+), version (\d)", blocks[0])}
        assert offered == chat.tools_at(chat.step)
        chat.sent.append(Sent(self.format, blocks, offered, list(chat.messages)))
        chat.reached.add(self.format)
        return self.stream(self.turn(len(chat.sent) - 1, offered, digest(blocks)), body)

    def refuse(self, feature, *arguments, **keywords):
        self.chat.reached.add(feature)
        return testing.ScriptedModel(testing.fail(*arguments, **keywords), format=self.format).reply({})

    def turn(self, number, offered, signature):
        chat, actions = self.chat, []
        if self.format.startswith("gemini") or chat.draws(0.6):  # Gemini signs each turn
            actions.append(
                testing.think(f"Turn {number}, ", chat.pick("so.", "so.", SECRET), signature=f"{number}x{signature}")
            )
        names = chat.chance.choices([*offered, *offered, "unknown"], k=chat.pick(0, 1, 1, 1, 2, 3)) if offered else []
        if chat.is_calm:
            return [*actions, testing.say(json.dumps({"said": f"Turn {number}"}))]
        thought = "<think>Well.</think>" * chat.draws(0.3)
        words = f"Turn {number}. {SECRET} {prose(chat.pick(0, 0, 300, 1200))}"
        if chat.draws(0.7 if names else 0.95):
            is_typed = not names and chat.draws(0.5)
            actions.append(testing.say(thought + (json.dumps({"said": words}) if is_typed else words), " "))
        for place, name in enumerate(names):
            id = f"call_{place}" if chat.repeats_ids else f"call_{number}_{place}"
            input = json.dumps({"key": f"Turn {number}.{place}"})
            is_broken = self.format.startswith(("openai", "anthropic", "bedrock")) and chat.draws(0.05)
            actions.append(testing.call(name, input[:-1] if is_broken else input, id=id))
        return actions

    def stream(self, actions, body):
        chat, fault = self.chat, None
        if not chat.is_calm and chat.draws(chat.fault_rate):
            fault = chat.pick("refused at once", "cut", "cut", "error in the stream")
            chat.reached.add(fault)
        if fault == "refused at once":
            return self.refuse(fault, reason=chat.pick("overloaded", "rate-limit", "credentials"))
        if fault == "error in the stream":
            actions = [*(actions[: chat.chance.randint(1, 3)] or ["So"]), testing.fail(reason="overloaded")]
        frames = list(testing.ScriptedModel(actions, format=self.format).reply(body))
        if fault == "cut":
            frames[chat.chance.randrange(len(frames)) :] = chat.pick([], [None])
        id = b"scripted_%d" % len(chat.sent)

        async def reads():
            for frame in frames:
                await chat.tick(0.2)
                if frame is None:
                    raise ConnectionResetError
                yield frame.replace(b"scripted_1", id)

        return reads()


class Chat:
    """An app with a user, who speaks, decides and stops at random."""

    def __init__(self, seed):
        self.seed, self.chance = seed, random.Random(seed)
        self.reached, self.failures, self.log = set(), [], []
        self.messages, self.sent, self.ran, self.granted = [], [], Counter(), set()
        self.due = set()  # the calls that the user has just approved
        self.approvals, self.posted, self.interruptions = {}, None, []
        self.signer = request.Signer("synthetic secret", scope=uuid.uuid4().hex)  # a process remembers used approvals
        self.latest_words, self.said, self.unforeseen_at, self.is_calm = "", 0, 0, False
        self.providers = [Provider(self, format) for format in self.draw_formats()]
        self.fault_rate, self.repeats_ids = self.pick(0, 0.1, 0.3), self.draws(0.15)
        self.has_files, self.load = self.draws(0.3), self.pick("memory", "json", "page")
        self.tools = {(name, v): self.tool(name, v) for name in ("read", "book", "sink", "locate") for v in range(3)}
        self.given = {"read": 0, "book": 0} | {name: 0 for name in ("sink", "locate") if self.draws(0.4)}
        self.is_steered = self.draws(0.5)
        self.swaps = {step: self.draw_tools() for step in range(4) if self.is_steered and self.draws(0.3)}
        self.settings = self.draw_settings()
        self.has_window = self.draws(0.8 if self.settings["context"] else 0.1)

    def draws(self, share):
        return self.chance.random() < share

    def pick(self, *choices):
        return self.chance.choice(choices)

    def draw_formats(self):
        formats = self.chance.sample(FORMATS, 3)
        if "anthropic-messages" not in formats and self.draws(0.4):  # it has the most rules
            formats[self.pick(0, 0, 1)] = "anthropic-messages"
        return formats

    def draw_tools(self):
        return {name: self.pick(0, 1, 2) for name in ("read", "book", "sink") if self.draws(0.75)}

    def draw_settings(self):
        all_stages = {"redact": stages.redact(SECRET), "think_tags": stages.think_tags()}
        all_stages["coalesce"] = stages.coalesce(40, interval=self.pick(None, 60))
        chosen = self.chance.sample(list(all_stages), self.pick(0, 0, 1, 2, 3))
        self.reached.update(chosen)
        context = agent.Context(self.pick(None, 900, 1600), self.pick(None, self.summarize))
        return {
            "system": self.pick(None, "Work."),
            "options": self.pick(None, None, Options(tool_choice="required"), Options(cache="off")),
            "retry": self.pick(None, agent.Retry(2, delay=0)),
            "fallback": self.pick([], [self.providers[1].endpoint]),
            "context": context if self.draws(0.7) else None,
            "stages": [all_stages[name] for name in chosen],
            "output": Answer if self.draws(0.3) else None,
            "checkpoint": self.checkpoint if self.draws(0.6) else None,
            "before_step": self.before_step if self.is_steered else None,
            "eager_results": self.draws(0.3),
            "max_concurrency": self.pick(None, 1),
            "approve": self.approve,
        }

    # What a run calls.

    def tool(self, name, version):
        schema = {"type": "object", "properties": {"key": {"type": "string"}}}
        definition = request.ToolDefinition(name, f"The tool {name}, version {version}", schema)

        async def call(input):
            key = input["key"]
            self.ran[key] += 1
            offered = self.sent[int(re.search(r"\d+", key)[0])].tools.get(name)
            self.expect(self.ran[key] == 1, f"{key} ran twice")
            self.expect(name == "read" or key in self.granted, f"{name} ran for {key}, and was not allowed")
            self.expect(offered == version, f"{name} {version} ran for {key}, but {offered} was offered")
            if name == "book":
                self.reached.add("swapped tool approved" if version else "approved")
            await self.tick()
            chance = random.Random(f"{self.seed} {key}")  # tools run in any order
            if self.has_files and chance.random() < 0.3:
                return ["See this.", image(chance.random() < 0.5, key)]
            if chance.random() < 0.1:
                raise agent.ToolError("It failed.")
            return "Done. " + prose(chance.choice([0, 0, 600, 600, 1500, 12_000, 40_000]))

        async def report(input):
            yield "begun"
            yield await call(input)

        return definition if name == "locate" else agent.Tool(definition, report if version == 1 else call)

    def tools_at(self, step):
        return next((self.swaps[at] for at in range(step, -1, -1) if at in self.swaps), self.given)

    async def approve(self, call):
        await self.tick()
        if call.tool_name == "sink":
            self.reached.add("refused by approve")
        return {"read": True, "book": agent.ASK}.get(call.tool_name, "Never.")

    async def summarize(self, messages):
        await self.tick()
        self.reached.add("summary by function")
        return self.pick("", f"So far, {SECRET}.", prose(3000))

    async def before_step(self, step):
        await self.tick()
        if step.number in self.swaps:
            step.tools = [self.tools[one] for one in self.swaps[step.number].items()]
            self.reached.add("tools swapped")
        change = self.changes.get(step.number)
        self.reached.add(change)
        if change == "tool forced":
            step.options = replace(step.options, tool_choice=next(iter(self.tools_at(step.number)), "required"))
        elif change == "options changed":
            step.options = Options(max_tokens=4000, reasoning="low")
        elif change == "endpoint changed":
            step.endpoint = self.providers[1 + step.number % 2].endpoint
        elif change == "stop()":
            step.stop()

    async def checkpoint(self, messages):
        await self.tick()
        self.note_growth()
        self.saved = messages
        self.left.append(messages)
        await self.tick()

    async def tick(self, weight=1, mishaps=("cancel", "kill", "interruption")):
        """Let the run's mishap happen if its time has come, and return it."""
        self.countdown -= weight
        if self.countdown < 0 and self.mishap in mishaps:
            self.happened, self.mishap = self.mishap, None
            self.reached.add(self.happened)
            if self.happened == "interruption":
                self.interruptions.append(Message.user(f"By the way, {len(self.interruptions)}."))
                self.messages.append(self.interruptions[-1])
            elif self.happened != "break":
                self.scope.cancel()
        if self.scope.cancel_called:
            await anyio.sleep(0)
        return self.happened

    # What the user does.

    def speak(self):
        self.said += 1
        content = [f"Message {self.said}."]
        if not self.is_calm and self.draws(0.2):
            is_the_task = all(number_of(one) is None for one in self.messages)  # which is never summed up
            content[0] += prose(self.pick(1000, 12_000, 80_000, 1000 if is_the_task else 6000))
        if not self.is_calm and self.has_files and self.draws(0.4):
            content.append(image(self.draws(0.5), str(self.said)))
        self.messages.append(Message.user(*content))

    def save_and_load(self):
        before = self.messages
        self.reached.add(self.load)
        if self.load == "json":
            self.messages = history.loads(history.dumps(before))
            assert self.messages == before
        elif self.load == "page":
            self.messages = outputs.from_ui_messages(json.dumps(outputs.to_ui_messages(before).items)).items
            assert records_in(self.messages) == records_in(before)
            assert "".join(one.text for one in self.messages) == "".join(one.text for one in before)

    def post(self, page):
        asked = request.decode(page, "ai-sdk-ui", signer=self.signer)
        self.messages = list(asked.messages)
        return asked.approvals

    def decide(self, waiting):
        """Answer some of the calls that wait, and return the approvals."""
        verdicts, roles = {}, [message.role for message in self.messages if message.role != "tool"]
        has_gone_on = roles[-1] == "user"  # and then a page offers no approval
        for use in waiting:
            if use.name == "locate" and self.draws(0.9):
                self.messages.append(Message.tool(parts.ToolResult(use.id, use.name, "Vik")))
                self.reached.add("client's result")
            elif use.name == "book" and self.load == "page" and use.input["key"] in self.granted:
                continue  # it is from a page that was posted again, and a server must not sign that anew
            elif use.name == "book" and self.draws(0.9):
                verdicts[use.id] = self.pick(True, True, True, False, "Too dear.")
                if verdicts[use.id] is True:
                    self.granted.add(use.input["key"])
                    if self.load != "page" or not has_gone_on:
                        self.due.add(use.input["key"])
                else:
                    self.reached.add("denied")
        if self.load != "page":
            self.approvals = ({} if self.repeats_ids else self.approvals) | verdicts
            return self.approvals
        page = outputs.to_ui_messages(self.messages, signer=self.signer).items
        for part in page[-1]["parts"]:
            if part.get("state") == "approval-requested" and part["toolCallId"] in verdicts:
                part["state"], part["approval"]["approved"] = "approval-responded", verdicts[part["toolCallId"]] is True
        self.posted = json.dumps(page)
        return self.post(self.posted)

    def act(self):
        """Do what comes before the next run, and return its approvals."""
        waiting, last = open_calls(self.messages), self.messages[-1]
        if self.posted and self.draws(0.15):
            self.reached.add("page posted again")
            return self.post(self.posted)
        if waiting and self.draws(0.8):
            approvals = self.decide(waiting)
            if self.draws(0.1):
                self.speak()
            return approvals
        if waiting:
            self.reached.add("left undecided")
        is_answered = number_of(last) is not None or (last.role == "assistant" and not records_in([last]))
        if waiting or is_answered or self.draws(0.6):
            self.speak()
        if self.approvals and not self.repeats_ids and self.draws(0.5):
            self.reached.add("approval given again")
            return self.approvals
        return None

    async def live(self):
        self.speak()
        await self.run(None)
        for _ in range(self.chance.randint(2, 7)):
            self.save_and_load()
            await self.run(self.act())
        self.save_and_load()
        self.is_calm = True
        self.speak()
        response = await self.run(None)
        if self.settings["context"] or not self.has_window:
            assert not response.error, "the chat cannot go on"

    async def run(self, approvals):
        mishaps = ["break", "cancel", "interruption", *["kill", "kill"] * bool(self.settings["checkpoint"])]
        self.mishap = self.pick(*mishaps) if not self.is_calm and self.draws(0.5) else None
        self.countdown, self.happened = self.chance.uniform(0, self.pick(4, 15, 40)), None
        changes = ("tool forced", "options changed", "endpoint changed", "endpoint changed", "stop()")
        self.changes = {step: self.pick(*changes) for step in range(4) if not self.is_calm and self.draws(0.2)}
        self.saved, self.grown, self.left, self.step = list(self.messages), list(self.messages), [], -1
        turns = [self.sent[number] for number in map(number_of, self.messages) if number is not None]
        if turns and turns[-1].tools != self.tools_at(0):  # a run cannot know that the one before it had other tools
            self.unforeseen_at = len(self.sent)
        first, seen = len(self.sent), []
        tools = [self.tools[one] for one in self.given.items()]
        options = self.settings | {"approvals": approvals, "max_steps": self.pick(2, 4, 6)}
        stream = self.providers[0].endpoint.run(self.messages, tools, **options)
        with anyio.CancelScope() as self.scope, suppress(StreamError):
            async with stream:
                async for event in stream:
                    seen.append(event)
                    self.note_growth()
                    if await self.tick(0.3, mishaps) == "break":
                        break
                    if isinstance(event, events.StartStep):
                        self.step += 1
                        users = (one for one in self.messages if one.role == "user" and not is_correction(one))
                        self.latest_words = list(users)[-1].text
        self.log.append(f"{approvals=} {self.changes} {self.happened} {stream.response.error} {len(self.messages)}")
        self.note_growth()
        if self.failures:
            raise self.failures[0]
        if self.happened in (None, "interruption"):
            check_well_formed(seen)
            assert self.changes.get(0) == "stop()" or all(self.ran[key] for key in self.due), "an approval is lost"
        self.due.clear()
        self.note_features(seen, stream.response)
        self.check_beginnings(first)
        for messages in (*self.left[-2:], self.messages):
            self.check_history(messages)
        if self.happened == "kill":  # which leaves only the checkpoint
            self.messages = list(self.saved)
        return stream.response

    # The checks.

    def expect(self, holds, otherwise):
        """For a place where the run would catch an AssertionError."""
        if not holds:
            self.failures.append(AssertionError(otherwise))

    def note_growth(self):
        """What the user says during a step is filed after that step, and all else stays in its place."""
        before, now = ([one for one in each if one not in self.interruptions] for each in (self.grown, self.messages))
        has_all = all(one in self.messages for one in self.interruptions if one in self.grown)
        self.expect(has_all and now[: len(before)] == before, "the history has not only grown")
        self.grown = list(self.messages)

    def check_history(self, messages):
        provider = self.pick(*self.providers)
        tools = [request.ToolDefinition(name) for name in self.given]
        body = request.encode(
            [*messages, Message.user("Go on")], provider.format, tools=tools, model=provider.model
        ).body
        assert not refusals.broken(provider.format, body, None, provider.model), body
        if messages is not self.messages:
            return
        keys = {}
        for part in parts_in(messages, parts.ToolUse | parts.ToolResult):
            if isinstance(part, parts.ToolUse):
                keys[part.id] = part.input.get("key") if isinstance(part.input, dict) else None
            else:
                assert part.tool_use_id in keys, "a call has two results, or a result has no call"
                has_run, told = self.ran[keys.pop(part.tool_use_id)], str(part.content)
                assert "not run" not in told if has_run else "Done." not in told, "the model is told what is not so"

    def check_beginnings(self, first):
        """Check each request from the `first` on against the last one to its provider whose answer was kept."""
        places = {number_of(message): at for at, message in enumerate(self.messages)}
        for number, sent in enumerate(self.sent[first:], first):
            if number in places:
                messages = self.messages[: places[number] + 1]
            elif self.settings["context"] or self.has_files or self.swaps:
                continue  # a try that fails may have a shortening that is never recorded
            else:
                messages = sent.follows
            turns = [(at, number_of(message)) for at, message in enumerate(messages)]
            turns = [(at, n) for at, n in turns if n not in (None, number) and self.sent[n].format == sent.format]
            if not turns:
                continue
            at, earlier = turns[-1][0], self.sent[turns[-1][1]]
            if not any(self.may_change(record, sent.format) for record in records_in(messages[at + 1 :])):
                start = earlier.tools != sent.tools or not sent.tools
                assert sent.blocks[start : len(earlier.blocks)] == earlier.blocks[start:], f"request {number}"

    @staticmethod
    def may_change(record, format):
        if "files" in record:
            return record["provider"] == format
        return "keep" in record or "refused" in record or (record.keys() == {"version"} and format in CLAUDES)

    def note_features(self, seen, response):
        said = " ".join(event.message for event in seen if isinstance(event, events.Warning))
        signs = {"retry": "it is tried again", "fallback": "the next endpoint is tried", "cleared": "are cleared"}
        self.reached |= {feature for feature, sign in signs.items() if sign in said}
        shortened = "with" if self.settings["context"] and self.settings["context"].tokens else "without"
        keys = {"cut": "result cut", "unanswered": "paste cut", "files": "file left out"}
        keys["keep"] = f"shortened {shortened} tokens"
        self.reached |= {keys.get(key) for record in records_in(self.messages) for key in record}
        if any(map(is_correction, self.messages)):
            self.reached.add("correction")
        if response.output:
            self.reached.add("typed answer")


async def test_the_invariants_hold_whichever_features_meet(anyio_backend):
    reached = set()
    for seed in range(anyio_backend == "trio", ROUNDS, 2):
        chat = Chat(seed)
        try:
            await chat.live()
        except Exception as failure:
            failure.add_note("\n".join([f"The seed is {seed}, and its runs were:", *chat.log]))
            raise
        reached |= chat.reached
    if ROUNDS >= USUAL_ROUNDS:
        assert FEATURES - reached == set()
