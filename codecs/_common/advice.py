"""Errors for wrong arguments, which say what to write. This module is imported only once one has been found."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

_ROLE_MEANT = {"human": "user", "ai": "assistant", "function": "tool"}


def kind_of(value: object) -> str:
    """Such as `a str`, or `a content.Text` for a class of ours, since several have one name."""
    kind = type(value)
    module = kind.__module__.rpartition(".")[2]
    is_vocabulary = kind.__module__.startswith("partwise.") and module in ("content", "events", "mcp", "parts", "rich")
    name = f"{module}.{kind.__name__}" if is_vocabulary else kind.__name__
    return "None" if value is None else f"{'an' if name[0].lower() in 'aeio' else 'a'} {name}"


def unknown_name(noun: str, given: object, known: Collection[str], elsewhere: Collection[str] = ()) -> ValueError:
    """`elsewhere` are names that are spelled rightly, but are for something else."""
    choice = f"choose one of {', '.join(known)}"
    if not isinstance(given, str):
        return ValueError(f"the {noun} is {kind_of(given)}, not a name (are the arguments in order?); {choice}")
    said = f"unknown {noun} {given!r}; {choice}"
    if given in elsewhere:
        return ValueError(f"{said}. {given!r} is a format, but does not go in this direction")
    spelled = given.strip().lower().replace("_", "-")
    near = [name for name in known if name == spelled] or [name for name in known if spelled and spelled in name]
    near = near or get_close_matches(spelled, known, 1)
    near = near or [name for name in known if get_close_matches(spelled, name.split("-"), 1, 0.75)]
    return ValueError(f"{said}. Did you mean {' or '.join(map(repr, near[:2]))}?" if near else said)


def wrong_message(role: Any, content: Any, roles: Collection[str]) -> Exception:
    if role not in roles:
        spelled = str(role).lower()
        meant = _ROLE_MEANT.get(spelled) or next(iter(get_close_matches(spelled, roles, 1)), "user")
        return ValueError(f"the role {role!r:.80} is none of {', '.join(roles)}; write Message.{meant}(...)")
    if role == "tool":
        advice = "Message.tool(ToolResult(call_id, name, result))"
    else:
        advice = f"Message.{role}({quoted(content)}), which takes any number of strings and parts"
    given = "a list of strings" if isinstance(content, list | tuple) else kind_of(content)
    return TypeError(f"a Message's content is a list of parts, not {given}; write {advice}")


def wrong_part(where: str, part: object, role: str) -> TypeError:
    if isinstance(part, list | tuple):
        advice = f"unpack it, as in Message.{role}(*items)"
    elif role == "tool":
        advice = "write Message.tool(parts.ToolResult(call.tool_call_id, call.tool_name, result))"
    elif isinstance(part, Mapping):
        advice = "write parts.Text(text) or parts.Image.from_url(url), or read a vendor's dicts with request.decode"
    elif isinstance(part, bytes):
        advice = 'write parts.Image.from_data(data, "image/png"), or the like for other media'
    elif type(part).__module__.startswith("partwise."):
        advice = 'append response.message to the history, or write convert(items, "parts").items'
    else:
        advice = "write parts.Text(text)"
    return TypeError(f"{where} is {kind_of(part)}, not a part of partwise.codecs.parts; {advice}")


def quoted(text: object) -> str:
    return f'"{text}"' if isinstance(text, str) and len(text) < 40 and text.isprintable() else "text"


def wrong_type(name: str, given: object, example: str) -> TypeError:
    return TypeError(f"{name} cannot be {kind_of(given)}; write {name}={example}")
