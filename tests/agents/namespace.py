"""Runs a command in a new network namespace that has nothing but loopback, or says why it cannot.

The coding agents call home by default. Usage: python -m tests.agents.namespace COMMAND...
"""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys

_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1  # SIOCGIFFLAGS, SIOCSIFFLAGS and IFF_UP, from netdevice(7)
_IFREQ = struct.Struct("16sH22x")
_OUTER = "PARTWISE_OUTER_NAMESPACE"


def _flags(interface, request=_GET_FLAGS, flags=0):
    with socket.socket() as handle:
        return _IFREQ.unpack(fcntl.ioctl(handle, request, _IFREQ.pack(interface.encode(), flags)))[1]


def _namespace():
    return os.readlink("/proc/self/ns/net")


def is_isolated():
    """Some kernels put idle tunnels in every namespace, so only the interfaces that are up count."""
    is_new = _OUTER in os.environ and os.environ[_OUTER] != _namespace()
    return is_new and [name for _, name in socket.if_nameindex() if _flags(name) & _UP] == ["lo"]


def _enter(command):
    why = "`unshare`, from Linux's util-linux, was not found"
    for flags in (["--net"], ["--net", "--map-root-user"]) if shutil.which("unshare") else ():
        tried = subprocess.run(["unshare", *flags, "true"], capture_output=True, text=True)
        if tried.returncode == 0:
            inside = ["unshare", *flags, sys.executable, "-m", __spec__.name, *command]
            os.execvpe("unshare", inside, os.environ | {_OUTER: _namespace()})
        why = tried.stderr.strip()
    sys.exit(f"The coding agents call home, so they run only in a network namespace, and none can be made: {why}")


if __name__ == "__main__":
    if os.environ.get(_OUTER) is None or os.environ[_OUTER] == _namespace():
        _enter(sys.argv[1:])
    _flags("lo", _SET_FLAGS, _flags("lo") | _UP)
    os.execvp(sys.argv[1], sys.argv[1:])
