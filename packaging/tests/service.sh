#!/bin/bash
# Runs inside a container under real systemd, with the package and the rig in /rig. It prints a
# line for each check, and "done" only if all of them held.
set -euo pipefail

check() { # description, command: the command must succeed within fifteen seconds
    local description=$1
    shift
    for _ in $(seq 75); do
        if "$@" >/dev/null 2>&1; then
            echo "ok: $description"
            return
        fi
        sleep 0.2
    done
    echo "FAILED: $description"
    journalctl --no-pager --unit imud | tail -n 30
    exit 1
}
property() { systemctl show --value --property "$1" imud; }
is() { [ "$(property "$1")" = "$2" ]; }
status_has() { property StatusText | grep -q "$1"; }
journal_has() { journalctl --unit imud "${@:2}" | grep "$1"; }
publishes() { timeout 3 imud echo --count 1 | grep '"attitude_valid":true'; }
real_time_threads() { [ "$(ps -L -o cls=,comm= "$(property MainPID)" | awk '$1 == "FF" {print $2}')" = "$1" ]; }

mkfifo /run/orders
dpkg-deb --extract /rig/imud.deb /run/unpacked
/run/unpacked/usr/bin/imud emulate /run/i2c.sock </run/orders >/dev/null &
emulator=$!
exec 3>/run/orders
mkdir -p /etc/systemd/system/imud.service.d
printf '[Service]\nEnvironment=LD_PRELOAD=/rig/shim.so I2C_SIM=/run/i2c.sock\n' >/etc/systemd/system/imud.service.d/rig.conf
if ! prlimit --rtprio=40 true 2>/dev/null; then
    echo "note: this host does not let LimitRTPRIO= take effect, so CAP_SYS_NICE stands in for it"
    printf '%s=CAP_SYS_NICE\n' CapabilityBoundingSet AmbientCapabilities >>/etc/systemd/system/imud.service.d/rig.conf
fi

dpkg --install /rig/imud.deb
check "installing starts it" is ActiveState active
check "it is enabled" is UnitFileState enabled
check "the state is on the bus" publishes
check "the status line names the board" status_has "ok: gy-80"
check "it is unprivileged" test "$(ps -o user= "$(property MainPID)")" = imud
check "only the sampling thread is real-time" real_time_threads sampling

useradd --groups i2c builder
runuser --user builder -- imud calibrate gyro </dev/null
check "a member of i2c calibrates, and the node takes it up" status_has ", calibrated"

echo unplug >&3
check "an unplugged sensor shows" status_has failed
sleep 8
check "and causes no restart" is NRestarts 0
check "and is a warning in the journal" journal_has gyro --priority 4..4
echo clear >&3
check "it recovers" publishes

kill -KILL "$(property MainPID)"
check "a kill restarts it" is NRestarts 1
check "and it publishes again" publishes

# The sampling thread hangs in its transfer for as long as the emulator is stopped.
kill -STOP $emulator
check "a hang trips the watchdog" journal_has "Watchdog timeout"
kill -CONT $emulator
check "and it publishes again" publishes

sed -i 's/^rate = .*/rate = 200/' /etc/imud/imud.toml
before=$(property MainPID)
dpkg --install /rig/upgrade.deb
check "an upgrade restarts it" test "$(property MainPID)" != "$before"
check "and keeps the configuration" grep "^rate = 200" /etc/imud/imud.toml
check "and the calibration" status_has ", calibrated"

systemctl stop imud
check "it stops cleanly" is Result success

echo "nonsense = 1" >>/etc/imud/imud.toml
systemctl start imud || true
sleep 3
check "a bad configuration leaves it down" is ActiveState failed
check "with status 78" is ExecMainStatus 78
check "with no restart" is NRestarts 0
check "and an error in the journal" journal_has nonsense --priority 3

dpkg --remove imud
check "removal keeps the calibration" test -f /var/lib/imud/calibration.toml -a ! -e /usr/bin/imud
dpkg --purge imud
check "purging deletes it" test ! -e /var/lib/imud -a ! -e /etc/imud
echo "done"
