"""A synthetic Claude with a window, a prompt cache and bound signatures, by the rules in Anthropic's manual.

It shares no code with partwise. A token is `density` characters of a block's JSON.
"""

import json
from hashlib import sha256
from itertools import pairwise

from partwise.stream.testing._model import RecordedResponse
from tests import refusals, synthetic

MODEL = "claude-opus-5-5"
LOOK_BACK, LEAST_CACHED = 20, 512
STALE = "Invalid `signature` in `thinking` block. The block is bound to a different conversation."


class Claude:
    """`policy(claude, body)` gives the text and the calls of an answer. A request with no tools is for a summary."""

    def __init__(self, policy, window=100_000, density=4):
        self.policy, self.window, self.density = policy, window, density
        self.cache, self.refused, self.summaries = set(), [], []
        self.sizes, self.bodies = [], []  # of the requests that were answered, summaries aside
        self.input = self.read = self.written = self.output = 0

    @property
    def price(self):
        """Of the input, as a share of what it would cost with no cache."""
        return (self.input - self.read - self.written + self.read * 0.1 + self.written * 1.25) / self.input

    async def __call__(self, body):
        blocks = list(self._blocks(body))
        size = blocks[-1][1]
        if broken := refusals.broken("anthropic-messages", body, None, MODEL):
            return self._refuse(f"invalid request: {broken}")
        if size > self.window:
            return self._refuse(f"prompt is too long: {size} tokens > {self.window} maximum")
        for (before, _, _), (_, _, block) in pairwise(blocks):
            if block.get("type") == "thinking" and block["signature"] != before:
                return self._refuse(STALE)
        if "tools" in body:
            text, calls = self.policy(self, body)
            self.sizes.append(size)
            self.bodies.append(body)
        else:
            self.summaries.append(body)
            text, calls = f"Summary {len(self.summaries)}. " + "So far, so good. " * 20, []
        answer = synthetic.Answer([text], ["Let me see what comes next."], blocks[-1][0], calls)
        return RecordedResponse(
            [b"".join(synthetic.frame("anthropic-messages", one) for one in self._frames(answer, blocks))]
        )

    def _blocks(self, body):
        """Each with the hash and the size of all up to its end."""
        digest, size = sha256(), 0
        said = [(message["role"], block) for message in body["messages"] for block in message["content"]]
        for role, block in [*(("head", one) for key in ("tools", "system") for one in body.get(key, ())), *said]:
            compared = {key: value for key, value in block.items() if key != "cache_control"}
            digest.update(text := json.dumps([role, compared]).encode())
            size += len(text) // self.density
            yield digest.hexdigest(), size, block

    def _frames(self, answer, blocks):
        points = [at for at, (_, size, block) in enumerate(blocks) if "cache_control" in block and size >= LEAST_CACHED]
        near = (one for at in points for one in blocks[max(at - LOOK_BACK, 0) : at + 1])
        read = max((size for prefix, size, _ in near if prefix in self.cache), default=0)
        written, size = max((blocks[at][1] for at in points), default=0) - read, blocks[-1][1]
        self.cache.update(blocks[at][0] for at in points)
        frames, whole = synthetic._anthropic(answer)
        output = len(json.dumps(whole["content"])) // self.density
        self.input, self.read, self.written = self.input + size, self.read + read, self.written + written
        self.output += output
        frames[0]["message"]["usage"] = frames[-2]["usage"] = {
            "input_tokens": size - read - written,
            "cache_read_input_tokens": read,
            "cache_creation_input_tokens": written,
            "output_tokens": output,
        }
        return frames

    def _refuse(self, message):
        self.refused.append(message)
        reply = RecordedResponse(
            [synthetic.dumps({"type": "error", "error": {"type": "invalid_request_error", "message": message}})]
        )
        reply.status_code = 400
        return reply


def working_for(steps, width=lambda step: 1):
    """Calls `read` for so many steps, and then answers."""

    def policy(claude, body):
        step = len(claude.sizes)
        pages = range(width(step)) if step + 1 < steps else ()
        return f"Step {step}.", [synthetic.Call(f"toolu_{step}_{n}", "read", [f'{{"page": {step}}}']) for n in pages]

    return policy
