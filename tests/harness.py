"""Starting the built binary, and listening to it with zenoh's own Python client."""

import json
import os
import queue
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import zenoh

ROOT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("IMUD", ROOT / "target/debug/imud"))
# Keeps a configuration or calibration that is installed on this machine out of the tests.
ISOLATED = ["--config", os.devnull, "--set", "imu.calibration=/nonexistent/calibration.toml"]


def command(arguments, settings=None):
    """The command line for `imud ARGUMENTS`, with a --set for each item of `settings`."""
    line = [str(BINARY), *map(str, arguments)]
    if "--config" not in line:
        line += ISOLATED
    for key, value in (settings or {}).items():
        line += ["--set", f"{key}={json.dumps(value, default=str)}"]
    return line


def imud(*arguments, settings=None, status=0, **options):
    """Run a command to its end, and check its exit status."""
    options.setdefault("timeout", 120)
    line = command(arguments, settings)
    result = subprocess.run(line, capture_output=True, text=True, check=False, **options)
    assert result.returncode == status, result.stderr
    assert "panicked" not in result.stderr
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp/127.0.0.1:{free_port()}"


def wait_for(condition, timeout=20):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.02)
    return value


def session(mode="client", connect=(), listen=(), **more):
    """A zenoh session on loopback, with multicast off."""
    config = {
        "mode": mode,
        "connect": {"endpoints": list(connect), "timeout_ms": 20000 if mode == "client" else -1},
        "listen": {"endpoints": list(listen)},
        "scouting": {"multicast": {"enabled": False}},
        **more,
    }
    return zenoh.open(zenoh.Config.from_json5(json.dumps(config)))


class Topic:
    """The JSON messages on one key, in order."""

    def __init__(self, bus, key):
        self.messages = queue.SimpleQueue()
        put = self.messages.put
        self.subscriber = bus.declare_subscriber(key, lambda sample: put(bytes(sample.payload)))

    def next(self, timeout=20):
        return json.loads(self.messages.get(timeout=timeout))

    def until(self, condition, timeout=20):
        """The first message that meets the condition."""
        deadline = time.monotonic() + timeout
        while not condition(message := self.next(timeout)):
            assert time.monotonic() < deadline, f"after {timeout} s, still {message}"
        return message

    def drain(self):
        return [self.next() for _ in range(self.messages.qsize())]


class Node:
    """`imud run` or `imud demo` on ports of its own, as a context manager."""

    def __init__(self, *arguments, settings=None, environment=None):
        own = {"bus.listen": [free_endpoint()], "view.listen": f"127.0.0.1:{free_port()}"}
        self.settings = own | (settings or {})
        self.endpoint = next(iter(self.settings["bus.listen"]), None)
        self.folder = tempfile.TemporaryDirectory()
        self.files = [Path(self.folder.name, name) for name in ("stdout", "stderr")]
        with self.files[0].open("w") as stdout, self.files[1].open("w") as stderr:
            self.process = subprocess.Popen(
                command(arguments, self.settings),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=os.environ | (environment or {}),
            )
        self.client = None

    @property
    def output(self):
        return self.files[0].read_text()

    @property
    def log(self):
        return self.files[1].read_text()

    @property
    def bus(self):
        self.client = self.client or session(connect=[self.endpoint])
        return self.client

    def topic(self, name):
        return Topic(self.bus, f"{self.settings.get('bus.prefix', 'imud')}/{name}")

    def stop(self, how=signal.SIGTERM):
        """The exit status."""
        self.process.send_signal(how)
        return self.process.wait(timeout=10)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if self.client:
            self.client.close()
        self.process.kill()
        self.process.wait()
        if failure:
            print(self.log)
        self.folder.cleanup()
