"""Puts every format's log probabilities in one shape: a list of objects with `token`, `logprob` and `top_logprobs`."""

from itertools import zip_longest
from typing import Any

from partwise.codecs._common._json import Object, field_of, present


def parse_logprobs(value: Any) -> list[Object]:
    """Return the objects of a list, as OpenAI and Ollama send logprobs. Anything else is ignored, not an error."""
    return [entry for entry in value if isinstance(entry, dict)] if isinstance(value, list) else []


def from_completions(columns: Object) -> list[Object]:
    """Convert the logprobs of the older completions endpoint, which has a list for each field."""
    rows = zip_longest(*(field_of(columns, key, list) for key in ("tokens", "token_logprobs", "top_logprobs")))
    return [{"token": token, "logprob": logprob, "top_logprobs": _top_logprobs(top)} for token, logprob, top in rows]


def _top_logprobs(top: Any) -> list[Object]:
    """Return a token's alternatives as a list, given a list or a mapping from token to logprob."""
    return [{"token": token, "logprob": top[token]} for token in top] if isinstance(top, dict) else parse_logprobs(top)


def from_gemini(result: Any) -> list[Object]:
    """Convert Gemini's `LogprobsResult`."""
    if not isinstance(result, dict):
        return []
    tops = (parse_logprobs(top.get("candidates")) for top in parse_logprobs(result.get("topCandidates")))
    chosen = parse_logprobs(result.get("chosenCandidates"))
    return [
        _from_candidate(candidate) | {"top_logprobs": list(map(_from_candidate, next(tops, [])))}
        for candidate in chosen
    ]


def _from_candidate(candidate: Object) -> Object:
    """Convert one of Gemini's candidate tokens."""
    # Protobuf's JSON leaves out an empty string and a zero.
    return {"token": candidate.get("token", ""), "logprob": candidate.get("logProbability", 0.0)} | present(
        token_id=candidate.get("tokenId")
    )
