"""The packages that packaging/build made, and `cargo install`. packaging/check runs these."""

import io
import os
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

import harness
import numpy as np
import pytest
from emulator import Emulator, library
from harness import ROOT, Node, imud

RIG = ROOT / "target/rig"
ARM = {"arm64": ("aarch64", "aarch64-linux-gnu"), "armhf": ("arm", "arm-linux-gnueabihf")}


def run(*line, **options):
    return subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def package(architecture):
    return max((ROOT / "target/packages").glob(f"imud_*_{architecture}.deb"), key=os.path.getmtime)


@pytest.fixture(params=ARM)
def arm(request, tmp_path):
    """A script that runs the packaged ARM binary under qemu, with the I2C shim."""
    processor, gnu = ARM[request.param]
    run("dpkg-deb", "--extract", package(request.param), tmp_path)
    preload = f"-E LD_PRELOAD={library('shim', f'{gnu}-gcc')}"
    script = tmp_path / "imud"
    script.write_text(
        f'#!/bin/sh\nexec qemu-{processor} -L /usr/{gnu} {preload} {tmp_path}/usr/bin/imud "$@"\n'
    )
    script.chmod(0o755)
    return script


def test_an_arm_binary_reads_the_emulated_chips(arm, monkeypatch):
    with Emulator(pose="20 -10 40", flaws="noise") as chips:
        monkeypatch.setattr(harness, "BINARY", arm)
        with Node("run", environment={"I2C_SIM": str(chips.socket)}) as node:
            state = node.topic("state").until(lambda state: state["time"] > 6)
            assert node.stop() == 0
    assert np.degrees([state["roll"], state["pitch"]]) == pytest.approx([20, -10], abs=1)
    assert np.degrees(state["yaw"]) == pytest.approx(40, abs=6)
    assert state["attitude_valid"]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "demo.csv"
    with Node("demo", "--duration", 35, "--record", path) as demo:
        assert demo.process.wait() == 0
    return path


def test_replay_on_arm_agrees_with_x86(arm, recording, monkeypatch):
    def replayed():
        text = io.StringIO(imud("replay", recording).stdout)
        return np.genfromtxt(text, delimiter=",", skip_header=1, usecols=range(14))

    here = replayed()
    monkeypatch.setattr(harness, "BINARY", arm)
    assert np.isfinite(here[-1]).all()
    np.testing.assert_allclose(replayed(), here, rtol=0, atol=1e-6)


@pytest.mark.parametrize("architecture", ARM)
def test_a_package_has_its_manual_and_completions(architecture):
    listing = run("dpkg-deb", "--contents", package(architecture))
    for name in ("man1/imud.1.gz", "man1/imud-run.1.gz", "completions/imud", "_imud", "imud.fish"):
        assert name in listing


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("origin", ["crate", "git"])
def test_cargo_install_gives_a_working_demo(origin, tmp_path, monkeypatch):
    if origin == "crate":
        run("cargo", "package", "--no-verify", "--allow-dirty", "--locked", cwd=ROOT)
        with tarfile.open(
            max((ROOT / "target/package").glob("*.crate"), key=os.path.getmtime)
        ) as crate:
            crate.extractall(tmp_path, filter="data")
        source = ["--path", next(tmp_path.glob("imud-*"))]
    else:
        source = ["--git", ROOT.as_uri()]
    # Sharing the target folder spares building zenoh twice more.
    run(
        "cargo",
        "install",
        "--locked",
        *source,
        "--root",
        tmp_path,
        "--target-dir",
        ROOT / "target",
        cwd=tmp_path,
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(harness, "BINARY", tmp_path / "bin/imud")
    with Node("demo", "--duration", 3) as demo:
        assert demo.topic("state").until(lambda state: state["attitude_valid"])
        assert demo.process.wait() == 0


@pytest.fixture
def system(tmp_path):
    """A fresh Debian tree."""
    run("cp", "--archive", RIG / "root", tmp_path / "root")
    yield tmp_path / "root"
    shutil.rmtree(tmp_path / "root")


def test_the_unit_is_valid_and_hardened(system):
    run("dpkg-deb", "--extract", package("amd64"), system / "opt")
    shutil.copy(system / "opt/usr/bin/imud", system / "usr/bin")
    unit = shutil.copy(
        system / "opt/lib/systemd/system/imud.service", system / "etc/systemd/system"
    )
    verify = ["systemd-analyze", "verify", "--man=no", "--recursive-errors=no", f"--root={system}"]
    assert run(*verify, "imud.service", stderr=subprocess.STDOUT) == ""
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


TEST_UNIT = """\
[Unit]
After=basic.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=/rig/service.sh
StandardOutput=file:/rig/verdict
"""
# nspawn needs control groups of its own, where the host has no systemd to make them.
IN_OWN_GROUPS = """\
for group in /sys/fs/cgroup/systemd /sys/fs/cgroup/unified; do
    [ ! -d $group ] || { mkdir -p $group/imud-rig && echo $$ >$group/imud-rig/cgroup.procs; }
done
exec "$@"
"""


def test_the_service_under_real_systemd(system, tmp_path):
    rig = system / "rig"
    rig.mkdir()
    shutil.copy(package("amd64"), rig / "imud.deb")
    shutil.copy(library("shim"), rig / "shim.so")
    shutil.copy(Path(__file__).with_name("service.sh"), rig)
    run("dpkg-deb", "--raw-extract", package("amd64"), tmp_path / "upgrade")
    control = tmp_path / "upgrade/DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>+1", control.read_text()))
    run("dpkg-deb", "-Znone", "--build", tmp_path / "upgrade", rig / "upgrade.deb")
    (system / "etc/systemd/system/test.service").write_text(TEST_UNIT)

    nspawn = [
        RIG / "nspawn/usr/bin/systemd-nspawn",
        "--directory",
        system,
        "--register=no",
        "--keep-unit",
        "--private-network",
    ]
    nspawn += [
        "--link-journal=no",
        "--resolv-conf=off",
        "--console=pipe",
        "--boot",
    ]
    nspawn += ["systemd.unit=multi-user.target", "systemd.wants=test.service"]
    libraries = {"LD_LIBRARY_PATH": str(RIG / "nspawn/usr/lib/x86_64-linux-gnu/systemd")}
    line = [
        "sh",
        "-c",
        IN_OWN_GROUPS,
        "sh",
        "timeout",
        "-k",
        "5",
        "200",
        "unshare",
        "--mount",
        *nspawn,
    ]
    subprocess.run(line, env=os.environ | libraries, stdin=subprocess.DEVNULL, check=False)
    verdict = (rig / "verdict").read_text()
    print(verdict)
    assert verdict.endswith("done\n")
