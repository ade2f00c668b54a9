"""Emulated chips behind /dev/i2c-1, for the unmodified binary.

with Emulator("gy-91", motion="rock") as chips, chips.node() as node:
    chips.order("unplug")

`imud emulate --help` lists the options and the orders. Any other command sees the chips with
`imud("doctor", env=os.environ | chips.environment)`.
"""

import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from harness import ROOT, Node, command

BUILT = tempfile.TemporaryDirectory()
# The simulated world: m/s², µT to the east, north and up, and Pa at 520 m.
GRAVITY = 9.80665
EARTH_FIELD = (1.58, 20.95, -44.1)
PRESSURE = 95232


def rotation(*degrees):
    """The matrix from body to world for a roll, pitch and yaw."""
    (cos_x, cos_y, cos_z), (sin_x, sin_y, sin_z) = (
        np.cos(np.radians(degrees)),
        np.sin(np.radians(degrees)),
    )
    roll = np.array([[1, 0, 0], [0, cos_x, -sin_x], [0, sin_x, cos_x]])
    pitch = np.array([[cos_y, 0, sin_y], [0, 1, 0], [-sin_y, 0, cos_y]])
    yaw = np.array([[cos_z, -sin_z, 0], [sin_z, cos_z, 0], [0, 0, 1]])
    return yaw @ pitch @ roll


@functools.cache
def library(name, compiler="gcc"):
    """The path of tests/rig/NAME.c, built for LD_PRELOAD."""
    output = Path(BUILT.name, f"{name}-{compiler}.so")
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, ROOT / f"tests/rig/{name}.c", "-o", output], check=True)
    return str(output)


class Emulator:
    """`imud emulate`, as a context manager. Keywords become its options."""

    def __init__(self, board="gy-80", **options):
        self.folder = tempfile.TemporaryDirectory()
        self.socket = Path(self.folder.name, "i2c")
        flags = [f"--{name}={value}" for name, value in (options | {"board": board}).items()]
        self.process = subprocess.Popen(
            command(["emulate", self.socket, *flags]),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        greeting = self.process.stdout.readline()
        assert greeting.startswith("ready"), "the emulator did not start"
        # The Unix time at which the motion began.
        self.began = float(greeting.split()[1])

    @property
    def environment(self):
        return {"LD_PRELOAD": library("shim"), "I2C_SIM": str(self.socket)}

    def node(self, *arguments, settings=None):
        """`imud run` on these chips."""
        return Node("run", *arguments, settings=settings, environment=self.environment)

    def order(self, line):
        print(line, file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer == "ok\n", answer

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        self.folder.cleanup()
