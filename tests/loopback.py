"""Run Python in a network namespace that has nothing but loopback: python -m tests.loopback ARGUMENT..."""

import os
import shutil
import socket
import struct
import subprocess
import sys
from pathlib import Path

UNSHARE = ["unshare", "--map-root-user", "--net"]


def available():
    return bool(shutil.which("unshare")) and subprocess.run([*UNSHARE, "true"], capture_output=True).returncode == 0


def command(*arguments):
    return [*UNSHARE, sys.executable, __file__, "--inside", *map(str, arguments)]


def namespace():
    return str(Path("/proc/self/ns/net").readlink())


def inside():
    return "ONLY_LOOPBACK" in os.environ and os.environ["ONLY_LOOPBACK"] == namespace()


if __name__ == "__main__":
    if sys.argv[1:2] != ["--inside"]:
        os.execvp("unshare", command(*sys.argv[1:]))
    import fcntl

    set_flags, up = 0x8914, 0x1
    with socket.socket() as handle:
        fcntl.ioctl(handle, set_flags, struct.pack("16sH22x", b"lo", up))
    os.environ["ONLY_LOOPBACK"] = namespace()
    os.execv(sys.executable, [sys.executable, *sys.argv[2:]])
