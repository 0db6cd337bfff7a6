#!/usr/bin/env bash
# Builds the aarch64 kit, and installs it with its own installer in a Debian arm64 root that QEMU runs.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: emulate-arm.sh FOLDER

Afterwards FOLDER/root/usr/local/bin/nacellewatch is the agent on an emulated Cortex-A72.
FOLDER keeps the root and the wheels for the next run; delete it to fetch the newest.
Needs root rights. QEMU and debootstrap are taken from PATH, or else unpacked into FOLDER from apt's packages.
DEBIAN_MIRROR names the mirror; default: the one in apt's settings.
Exits with 3 if this machine lacks something.
TEXT
}

lacks() {
    echo "error: $*" >&2
    exit 3
}

case ${1-} in
-h | --help) usage && exit ;;
"" | -*) usage >&2 && exit 2 ;;
esac
here=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=$(realpath -m -- "$1")
root=$cache/root kit=$cache/kit
emulated=$root/usr/bin/python3-emulated
PATH=$PATH:/usr/sbin:$cache/tools/usr/bin:$cache/tools/usr/sbin

# Unpacked, not installed: installing QEMU would register it with the kernel for all foreign programs.
need() { # COMMAND PACKAGE
    command -v "$1" >/dev/null && return
    mkdir -p "$cache/tools"
    (cd "$cache/tools" && apt-get download -qq "$2" && dpkg-deb -x "$2"_*.deb . && rm "$2"_*.deb) ||
        lacks "$1 is not installed, and apt cannot fetch $2"
}

make_root() {
    need debootstrap debootstrap
    if [[ $(command -v debootstrap) == "$cache"/* ]]; then export DEBOOTSTRAP_DIR=$cache/tools/usr/share/debootstrap; fi
    local mirror package
    # shellcheck disable=SC2016
    mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p || true)}
    [[ -n $mirror ]] || lacks "apt knows no Debian mirror; run apt-get update, or set DEBIAN_MIRROR"
    rm -rf --one-file-system -- "$root"
    debootstrap --foreign --force-check-gpg --arch arm64 --variant minbase --include python3,libstdc++6 \
        bookworm "$root" "${mirror%/}"
    # What the root lacks, QEMU takes from the host: so the ptys are real. `proc` may be a link to the host's.
    rm -rf --one-file-system -- "$root/dev" "$root/proc"
    mkdir "$root/proc"
    # The second stage would have to start ARM programs through the kernel, so the packages are only unpacked.
    for package in "$root"/var/cache/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink --skip-old-files --exclude ./dev -C "$root"
    done
    cp "$root/usr/share/base-passwd/passwd.master" "$root/etc/passwd"
    cp "$root/usr/share/base-passwd/group.master" "$root/etc/group"
    # ONNX Runtime crashes on import if this describes the host's cores.
    for ((core = 0; core < $(nproc --all); core++)); do
        printf 'processor\t: %s\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\n' "$core"
        printf 'CPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n'
    done >"$root/proc/cpuinfo"
    touch "$root/.complete"
}

# Python takes the script's name for its own, so a virtual environment and its commands come through here too.
make_interpreter() {
    printf '#!/bin/bash\nexec %q -cpu cortex-a72 -L %q -0 "$0" %q "$@"\n' \
        "$(command -v qemu-aarch64-static)" "$root" "$root/usr/bin/python3" >"$emulated"
    chmod 755 "$emulated"
}

make_kit() {
    rm -rf -- "$kit"
    [[ -d $cache/wheels ]] && PIP_NO_INDEX=1 PIP_FIND_LINKS=$cache/wheels "$here/deploy/build-kit.sh" "$kit" && return
    "$here/deploy/build-kit.sh" "$kit"
    "${PYTHON:-python3}" -m pip download --quiet --dest "$cache/wheels" hatchling # It builds the agent's own wheel.
    cp "$kit"/wheels/*.whl "$cache/wheels"
    rm "$cache"/wheels/nacellewatch-*.whl
}

install_kit() {
    local sum
    sum=$(cat "$kit/wheels/SHA256SUMS" "$kit/deploy/install.sh" "$kit"/systemd/* "$emulated" | sha256sum)
    [[ $sum != "$(cat "$root/.installed" 2>/dev/null)" ]] || return 0
    echo 'turbine = "emulated"' >"$cache/config.toml"
    # None of this machine's pip settings, so that the kit has to be enough. Compiling all of SciPy would take minutes.
    env -i PATH="$PATH" PIP_CONFIG_FILE=/dev/null PIP_COMPILE=false \
        "$kit/deploy/install.sh" --root "$root" --python "$emulated" --config "$cache/config.toml"
    echo "$sum" >"$root/.installed"
}

((EUID == 0)) || lacks "debootstrap and the installer need root rights"
command -v systemd-sysusers >/dev/null || lacks "the installer needs systemd-sysusers"
need qemu-aarch64-static qemu-user-static
[[ -e $root/.complete ]] || make_root
make_interpreter
make_kit
install_kit
