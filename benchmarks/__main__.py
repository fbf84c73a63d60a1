"""partwise beside other ways to do the same work: `make bench ARGS="short history"`."""

import argparse
import asyncio
from pathlib import Path

from benchmarks import cache, gateway, history, layers, long, setting, short, sockets, stages, step, translation

SECTIONS = {
    "step": step.run,
    "run": step.run_long,
    "cache": cache.run,
    "request": translation.run_requests,
    "stream": translation.run_streams,
    "short": short.run,
    "long": long.run,
    "others": long.run_others,
    "sockets": sockets.run,
    "gateway": gateway.run,
    "history": history.run,
    "stages": stages.run,
    "import": stages.run_import,
    "layers": layers.run,
}
_PEERS = ("aiohttp", "httpx", "httpx2", "httpx-sse", "botocore", "lm15", "openai", "anthropic", "litellm")
_PEERS += ("martian-linguafranca",)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("what", nargs="*", help=f"any of {', '.join(SECTIONS)} (by default all), or a recording's path")
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument(
        "--frameworks", action="store_true", help="add pydantic-ai to `step`, and LiteLLM too to `long`"
    )
    parser.add_argument("--chart", type=Path, help="draw the result of `long` to this SVG file")
    options = parser.parse_intermixed_args()
    options.what = options.what or list(SECTIONS)
    for name in options.what:
        if name not in SECTIONS and not Path(name).is_file():
            parser.error(f"{name!r} is neither a file nor one of {', '.join(SECTIONS)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.chart and "long" not in options.what:
        parser.error("--chart needs the section `long`")
    return options


async def main(options: argparse.Namespace) -> None:
    setting.describe(*_PEERS, *(["pydantic-ai-slim"] if options.frameworks else []))
    print(f"Unless a table says otherwise, a time is CPU time in the best of {options.rounds} interleaved rounds.")
    for name in options.what:
        await (SECTIONS[name](options) if name in SECTIONS else long.run_file(Path(name), options))


if __name__ == "__main__":
    asyncio.run(main(_options()))
