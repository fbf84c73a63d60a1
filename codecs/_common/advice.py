"""Builds the errors for wrong arguments, which say what to write. It is imported only when one is needed."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

_ROLE_ALIASES = {"human": "user", "ai": "assistant", "function": "tool"}


def describe_type(value: object) -> str:
    """Return the value's type in words, such as `a str`, or `a content.Text` since our classes share names."""
    kind = type(value)
    module = kind.__module__.rpartition(".")[2]
    is_vocabulary = kind.__module__.startswith("partwise.") and module in ("content", "events", "mcp", "parts", "rich")
    name = f"{module}.{kind.__name__}" if is_vocabulary else kind.__name__
    return "None" if value is None else f"{'an' if name[0].lower() in 'aeio' else 'a'} {name}"


def unknown_name(noun: str, value: object, known: Collection[str], elsewhere: Collection[str] = ()) -> ValueError:
    """Return the error for a name that is not in `known`, with a suggestion if one is close.

    `elsewhere` are the names of formats that exist, but do not go in this direction.
    """
    choice = f"choose one of {', '.join(known)}"
    if not isinstance(value, str):
        return ValueError(f"the {noun} is {describe_type(value)}, not a name (are the arguments in order?); {choice}")
    message = f"unknown {noun} {value!r}; {choice}"
    if value in elsewhere:
        return ValueError(f"{message}. {value!r} is a format, but does not go in this direction")
    normalized = value.strip().lower().replace("_", "-")
    near = [name for name in known if name == normalized] or [
        name for name in known if normalized and normalized in name
    ]
    near = near or get_close_matches(normalized, known, 1)
    near = near or [name for name in known if get_close_matches(normalized, name.split("-"), 1, 0.75)]
    return ValueError(f"{message}. Did you mean {' or '.join(map(repr, near[:2]))}?" if near else message)


def wrong_message(role: Any, content: Any, roles: Collection[str]) -> Exception:
    """Return the error for a Message whose role is unknown or whose content is not a list of parts."""
    if role not in roles:
        normalized = str(role).lower()
        meant = _ROLE_ALIASES.get(normalized) or next(iter(get_close_matches(normalized, roles, 1)), "user")
        return ValueError(f"the role {role!r:.80} is none of {', '.join(roles)}; write Message.{meant}(...)")
    if role == "tool":
        advice = "Message.tool(ToolResult(call_id, name, result))"
    else:
        advice = f"Message.{role}({example_literal(content)}), which takes any number of strings and parts"
    found = "a list of strings" if isinstance(content, list | tuple) else describe_type(content)
    return TypeError(f"a Message's content is a list of parts, not {found}; write {advice}")


def wrong_part(where: str, part: object, role: str) -> TypeError:
    """Return the error for a value in a message's content that is not a part. `where` names its position."""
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
    return TypeError(f"{where} is {describe_type(part)}, not a part of partwise.codecs.parts; {advice}")


def example_literal(text: object) -> str:
    """Return a short string in quotes for use in example code, or else the placeholder `text`."""
    return f'"{text}"' if isinstance(text, str) and len(text) < 40 and text.isprintable() else "text"


def wrong_type(name: str, value: object, example: str) -> TypeError:
    """Return the error for the argument `name` having the wrong type, with an example of a right value."""
    return TypeError(f"{name} cannot be {describe_type(value)}; write {name}={example}")
