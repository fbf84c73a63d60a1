"""Says what each model and provider takes, as data that the request encoders read.

Rules by model belong here. Vendors' names also occur elsewhere: in the formats' folders, in `stream/connecting/` and
in `stream/tracing/`.

A profile is made of layers, each over the one before:

1. The format's defaults, from `hosts.FORMATS`.
2. The vendor's own service, and then the model's row in its vendor's table. For a model that another host serves in
   one of OpenAI's formats, it is the row, then `hosts.ROUTED`, then the service of that host if it is a vendor too.
3. Each entry of `hosts.HOSTS` and `bedrock.MAKERS` that matches the provider.

A file's docstring or a comment names the evidence for its rows. There, "pydantic-ai" is the profiles and providers of
pydantic-ai 2.82, and "LiteLLM" is LiteLLM 1.113's model table. No row was checked against a hosted service.
"""

import re
from functools import lru_cache

from partwise.codecs.formats.profiles import anthropic, bedrock, google, hosts, names, openai, others, xai
from partwise.codecs.formats.profiles.traits import (
    AWS,
    CHAT,
    CLAUDE,
    GEMINI,
    INTERACTIONS,
    RESPONSES,
    Profile,
    Traits,
    Vendor,
)

__all__ = ["Profile", "profile_for"]

_COMPATIBLE = (*others.VENDORS, xai.XAI)
# The vendor whose format it is, and those whose models are served in it, in the order in which a name is looked up.
_VENDORS = {
    CHAT: (openai.OPENAI, (*_COMPATIBLE, openai.OPENAI, anthropic.ANTHROPIC, google.GOOGLE)),
    RESPONSES: (openai.OPENAI, (*_COMPATIBLE, openai.OPENAI, anthropic.ANTHROPIC, google.GOOGLE)),
    CLAUDE: (anthropic.ANTHROPIC, (anthropic.ANTHROPIC, *_COMPATIBLE)),
    AWS: (bedrock.UNNAMED, (anthropic.ANTHROPIC, bedrock.BEDROCK)),
    GEMINI: (google.GOOGLE, (google.GOOGLE,)),
    INTERACTIONS: (google.GOOGLE, (google.GOOGLE,)),
}
# All that is known of a model in a format that its table was not written for.
_IN_ANY_FORMAT = ("sampling", "forced_tools", "json_answer", "binds_thinking", "auto_cache")


@lru_cache(maxsize=256)
def profile_for(format: str, provider: str, model: str | None) -> Profile:
    """Return what this model takes, in this format and at this provider."""
    provider = provider.lower()
    layers = [hosts.FORMATS.get(format, {}), *(_vendor_layers(format, provider, model) if format in _VENDORS else ())]
    layers += [traits for pattern, traits in (hosts.HOSTS | bedrock.MAKERS).items() if re.search(pattern, provider)]
    fields: Traits = {}
    for layer in layers:
        fields |= layer | layer.get("on", {}).get(format, {})
    fields.pop("on", None)
    return Profile(**fields)


def _vendor_layers(format: str, provider: str, model: str | None) -> list[Traits]:
    """Return the layers of traits that the vendor's service and the model's row give, the weakest first."""
    home, vendors = _VENDORS[format]
    served = (vendor for vendor in (*_COMPATIBLE, home) if format in vendor.formats)
    named = next((vendor for vendor in served if re.search(vendor.providers, provider)), None)
    if (name := names.resolve(model)) is None:
        return [named.service] if named else []
    maker, row = _look_up(name, vendors)
    if re.search(hosts.NAMED_BY_THE_USER, provider) and not (maker and name.version):
        return [home.service]
    if maker and format not in maker.formats:
        maker, row = None, {key: row[key] for key in _IN_ANY_FORMAT if key in row}
    # The format's own vendor proves nothing by being named: its client is used for every compatible server.
    other = named if named is not home else None
    if format in (CHAT, RESPONSES) and (other is not maker if other else name.is_routed):
        return [row, hosts.ROUTED, other.service if other else {}]
    return [maker.service, row] if maker else [row]


def _look_up(name: names.ModelName, vendors: tuple[Vendor, ...]) -> tuple[Vendor | None, Traits]:
    """Return the first of these vendors that has a row for the model, and that row."""
    for vendor in vendors:
        if row := names.find(name, vendor.models):
            return vendor, vendor.models[row]
    return None, {}
