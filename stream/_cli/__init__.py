"""The `partwise` command. It exits 0, 1 if a stream failed or `--strict` met a loss, and 2 for a wrong call or file."""

import argparse
import os
import sys
from collections.abc import Sequence

from partwise.codecs.formats import FORMATS, POSTED_FORMATS, READABLE_FORMATS
from partwise.codecs.loss import LossyEncodeError
from partwise.codecs.outputs import OUTPUTS
from partwise.stream._cli import commands
from partwise.stream._cli.terminal import print_diagnostic

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


class _VersionAction(argparse.Action):
    """Prints the version for `--version`, and looks it up only then."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import

        print(f"partwise {version('partwise')}")
        parser.exit()


def _build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line. Each subcommand sets `run` to its function."""
    parser = argparse.ArgumentParser(prog="partwise", description="Decode LLM streams, and encode the next request.")
    parser.add_argument("--version", action=_VersionAction, nargs=0, help="print the version")
    add = parser.add_subparsers(required=True, metavar="COMMAND").add_parser
    file_help = "a file; by default, or as -, standard input"
    provider_help = "the name on the echoes, if it is not the format's"

    decode = add("decode", help="print a streaming response as it arrives")
    decode.add_argument("file", nargs="?", default="-", metavar="FILE", help=file_help)
    decode.add_argument("--from", dest="format", choices=READABLE_FORMATS, help="by default, it is detected")
    decode.add_argument("--to", choices=(*commands.VIEWS, *OUTPUTS), default="pretty", help="by default, pretty")
    decode.add_argument("--provider", metavar="NAME", help=provider_help)
    decode.set_defaults(run=commands.decode)

    request = add("request", help="encode a saved history as the body of a request")
    request.add_argument("file", metavar="HISTORY", help="a JSON file of messages, or - for standard input")
    request.add_argument("--from", dest="source", choices=POSTED_FORMATS, help="the file is a client's request")
    request.add_argument("--to", choices=FORMATS, required=True)
    request.add_argument("--model", metavar="NAME", help="the model to suit, if it is not the format's newest")
    request.add_argument("--tools", metavar="FILE", help="a JSON file of {name, description, parameters}")
    request.add_argument("--provider", metavar="NAME", help=provider_help)
    request.set_defaults(run=commands.request)

    convert = add("convert", help="convert items from one vocabulary to another")
    convert.add_argument("file", nargs="?", default="-", metavar="FILE", help=file_help)
    convert.add_argument("--from", dest="source", choices=commands.VOCABULARIES, required=True)
    convert.add_argument("--to", choices=commands.VOCABULARIES, required=True)
    convert.set_defaults(run=commands.convert)

    for command in (request, convert):
        command.add_argument("--strict", action="store_true", help="fail at the first loss, rather than warn")
    add("demo", help="play the synthetic samples that ship with partwise").set_defaults(run=commands.demo)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, print any error, and return the exit status."""
    options = _build_parser().parse_args(arguments)
    try:
        status: int = options.run(options)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush would fail aloud
        return _PIPE_CLOSED
    except LossyEncodeError as error:
        print_diagnostic(f"error: {error}")
        return 1
    except OSError as error:
        print_diagnostic(f"error: {error.filename or 'cannot read or write'}: {error.strerror or error}")
        return 2
    except ValueError as error:
        print_diagnostic(f"error: {error}")
        return 2
    return status
