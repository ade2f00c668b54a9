# shellcheck shell=bash
# Installing what the scripts need on Debian. Source this from the repository's root.

RIG=$PWD/target/rig

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local name missing=()
    for name; do
        dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
    done
    [ ${#missing[@]} = 0 ] && return
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 install -qq -y \
        --no-remove --no-install-recommends "${missing[@]}" >/dev/null
}

# Makes target/venv with the Python packages of the tests, and puts it first on the PATH.
need_python() {
    python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    [ -x target/venv/bin/pip ] || python3 -m venv target/venv
    target/venv/bin/pip install --quiet --requirement tests/requirements.txt
    PATH=$PWD/target/venv/bin:$PATH
}

# apt-get on package lists of our own that include ARM, leaving the system's alone.
rig_apt() {
    apt-get -qq -o "Dir::State::Lists=$RIG/apt/lists" -o "Dir::Cache=$RIG/apt" -o APT::Sandbox::User="$(id -un)" \
        -o "APT::Architectures::=$(dpkg --print-architecture)" \
        -o APT::Architectures::=arm64 -o APT::Architectures::=armhf "$@"
}

# unpack FOLDER PACKAGE [PACKAGE...]: unpacks the packages, and what the first needs and the system
# lacks, without installing them.
unpack() {
    local folder=$1 downloads lacking
    shift
    [ -d "$folder" ] && return
    mkdir -p "$RIG/apt/lists/partial"
    rig_apt update
    mapfile -t lacking < <(rig_apt -s --no-install-recommends install "$1" | awk '/^Inst/ {print $2}')
    downloads=$(mktemp -d)
    (cd "$downloads" && rig_apt download "$@" "${lacking[@]}")
    find "$downloads" -name '*.deb' -exec dpkg-deb -x {} "$folder.partial" \;
    mv "$folder.partial" "$folder"
    rm -r "$downloads"
}

# select_architecture NAME: for a Debian architecture, sets TRIPLE (Rust's name), GNU (gcc's) and
# RUNNER (what runs its programs here), and installs the cross compiler if it is a foreign one.
select_architecture() {
    local qemu
    case $1 in
    arm64) TRIPLE=aarch64-unknown-linux-gnu GNU=aarch64-linux-gnu qemu=qemu-aarch64 ;;
    armhf) TRIPLE=armv7-unknown-linux-gnueabihf GNU=arm-linux-gnueabihf qemu=qemu-arm ;;
    amd64) TRIPLE=x86_64-unknown-linux-gnu GNU=x86_64-linux-gnu qemu=qemu-x86_64 ;;
    *) echo "unknown architecture '$1'; the choices are arm64, armhf and amd64" >&2 && return 2 ;;
    esac
    RUNNER=()
    if [ "$1" != "$(dpkg --print-architecture)" ]; then
        need_packages "gcc-${GNU//_/-}" "libc6-dev-$1-cross" qemu-user
        RUNNER=("$qemu" -L "/usr/$GNU")
    fi
}

# cargo_build [FLAG...]: builds for the selected architecture, and sets OUTPUT to the folder that
# holds debug/ or release/. Without rustup's standard library for it, Debian 12's Rust is used.
cargo_build() {
    if [ ${#RUNNER[@]} = 0 ]; then
        OUTPUT=target
        cargo build --locked "$@"
        return
    fi
    local environment=()
    if [ ! -d "$(rustc --print target-libdir --target "$TRIPLE")" ]; then
        unpack "$RIG/rust" rustc-web libstd-rust-web-dev:arm64 libstd-rust-web-dev:armhf
        environment=("RUSTC=$RIG/rust/usr/bin/rustc" "LD_LIBRARY_PATH=$RIG/rust/usr/lib/$(gcc -dumpmachine)")
    fi
    # shellcheck disable=SC2034  # for the caller
    OUTPUT=$RIG/cross/$TRIPLE
    env "${environment[@]}" cargo build --locked --target "$TRIPLE" --target-dir "$RIG/cross" \
        --config "target.$TRIPLE.linker='$GNU-gcc'" "$@"
}
