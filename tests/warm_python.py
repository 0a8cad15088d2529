"""Runs `hetsync` commands and Python scripts without importing the libraries again for each.

`warm_python.py serve SOCKET` imports them once. `warm_python.py hetsync SOCKET ARGUMENT...` and
`warm_python.py script SOCKET FILE` then ask it for a fork, which takes over the caller's streams,
folder, environment and process group. So each command still has a process of its own.
"""

import json
import os
import socket
import sys

# Not Ray, which reads its settings from the environment as it is imported.
IMPORTED = (
    "hetsync.cli.commands hetsync.runs.start hetsync.results.reporting hetsync.studies "
    "matplotlib.pyplot matplotlib.backends.backend_pdf matplotlib.backends.backend_svg "
    "networkx numba pandas scipy.io"
)


def serve(address):
    import gc
    import importlib

    for module in IMPORTED.split():
        importlib.import_module(module)
    assert "ray" not in sys.modules
    gc.freeze()
    server = socket.create_server(address, family=socket.AF_UNIX)
    print("ready", flush=True)
    while True:
        caller, _ = server.accept()
        _, streams, _, _ = socket.recv_fds(caller, 1, 3)
        request = json.loads(caller.makefile("rb").readline())
        child = os.fork()
        if not child:
            server.close()
            caller.close()
            return become(streams, **request)
        for stream in streams:
            os.close(stream)
        with caller:
            caller.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


def become(streams, kind, arguments, folder, environment, group):
    import runpy

    os.setpgid(0, group)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    # The old objects remember whether their files could seek.
    sys.stdout, sys.stderr = (os.fdopen(n, "w", 1, "utf-8", closefd=False) for n in (1, 2))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if kind == "script":
        sys.argv, sys.path[0] = arguments, folder
        runpy.run_path(arguments[0], run_name="__main__")
    else:
        del sys.path[0]
        sys.argv = ["hetsync", *arguments]
        runpy.run_module("hetsync", run_name="__main__")


def ask(kind, address, *arguments):
    request = {"kind": kind, "arguments": arguments, "folder": os.path.realpath(".")}
    request |= {"environment": dict(os.environ), "group": os.getpgrp()}
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], [0, 1, 2])
        server.sendall(json.dumps(request).encode() + b"\n")
        return int(server.recv(16))


if __name__ == "__main__":
    sys.exit(serve(sys.argv[2]) if sys.argv[1] == "serve" else ask(*sys.argv[1:]))
