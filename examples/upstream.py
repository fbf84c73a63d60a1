"""The examples' model: a stand-in, unless UPSTREAM_URL, UPSTREAM_FORMAT and UPSTREAM_MODEL name a real one.

UPSTREAM_HEADERS and UPSTREAM_BODY are JSON. In a program of your own, this file is `connect(your_client, "a-model")`.
"""

import json
from os import getenv

import httpx
import stand_in

from partwise import agent, connect

URL, FORMAT = getenv("UPSTREAM_URL"), getenv("UPSTREAM_FORMAT", "anthropic-messages")

if URL:
    client = httpx.AsyncClient(headers=json.loads(getenv("UPSTREAM_HEADERS", "{}")))
    extra = json.loads(getenv("UPSTREAM_BODY", "{}"))
    model = connect(
        client, getenv("UPSTREAM_MODEL", extra.get("model", "default")), url=URL, format=FORMAT, extra=extra
    )
else:
    model = agent.Endpoint(stand_in.send, FORMAT)
send = model.send
