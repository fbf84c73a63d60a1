"""Loaded at the start of each of the manual's programs, by a .pth file. It supplies no name.

A program may reach the test's provider, and the ports that it listens on itself. At any other try the process ends,
before a packet is sent, since a client would take an exception for a fault of the network and go on.
"""

import atexit
import os
import sys
import weakref

_LOOPBACK = ("127.0.0.1", "::1", "localhost", b"127.0.0.1", b"localhost")
_LOOK_UPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr")
_bound = weakref.WeakSet()


def _fail(message):
    os.write(2, f"guard: {message}\n".encode())
    os._exit(1)


def _ports():
    own = [one.getsockname() for one in _bound if one.fileno() >= 0]
    return {int(os.environ["MANUAL_PORT"]), *(address[1] for address in own)}


def _audit(event, arguments):
    if event == "socket.bind" and isinstance(arguments[1], tuple):
        _bound.add(arguments[0])
    elif event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        address = arguments[1]
        if address and not (isinstance(address, tuple) and address[0] in _LOOPBACK and address[1] in _ports()):
            _fail(f"the program tried to reach {address}")
    elif event in _LOOK_UPS and arguments[0] and arguments[0] not in _LOOPBACK:
        _fail(f"the program tried to look up {arguments[0]}")


def _check_origins():
    for name, module in list(sys.modules.items()):
        file = name.partition(".")[0] == "partwise" and getattr(module, "__file__", None)
        if file and not os.path.realpath(file).startswith(os.path.realpath(sys.prefix) + os.sep):
            _fail(f"{name} came from {file}, not from the wheel")


if "MANUAL_PORT" in os.environ:
    sys.addaudithook(_audit)
    atexit.register(_check_origins)
