#!/usr/bin/env bash
# Installs, upgrades or rolls back the agent. Each release has its own folder, and one rename switches between them.
set -euo pipefail
umask 022

usage() {
    cat <<'TEXT'
Usage: install.sh [--config FILE] [--extras LIST] [--plugins LIST] [--wheels DIR] [--python PATH] [--root DIR]
       install.sh --rollback [--root DIR]

  --config FILE   the turbine's config; refused if a different one is installed
  --extras LIST   such as ni,mcc; default: those of the installed release
  --plugins LIST  packages with further drivers; default: likewise
  --wheels DIR    install offline from DIR; default in a kit from build-kit.sh: its wheels
  --python PATH   3.11 or newer; default: python3
  --root DIR      install under DIR, and leave this machine's services alone
  --rollback      go back to the release before; a second time, forward again
TEXT
}

fail() {
    echo "error: $*" >&2
    exit 2
}

here=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
root="" wheels="" given_config="" python=python3 rollback=false
unset extras plugins
while (($#)); do
    case $1 in
    --rollback) rollback=true ;;
    -h | --help) usage && exit ;;
    --config | --extras | --plugins | --wheels | --python | --root)
        (($# > 1)) || fail "$1 needs a value"
        case $1 in
        --config) given_config=$2 ;;
        --extras) extras=$2 ;;
        --plugins) plugins=$2 ;;
        --wheels) wheels=$2 ;;
        --python) python=$2 ;;
        --root) root=$(realpath -m -- "$2") && root=${root%/} ;;
        esac
        shift
        ;;
    *) fail "unknown option $1; see --help" ;;
    esac
    shift
done

home=$root/opt/nacellewatch
etc=$root/etc/nacellewatch
config=$etc/config.toml
state=$root/var/lib/nacellewatch
unit=$root/etc/systemd/system/nacellewatch.service
# Under --root there is no service manager, unless SYSTEMCTL names a command that stands for one.
systemctl=${SYSTEMCTL:-$([[ -z $root && -d /run/systemd/system ]] && echo systemctl || true)}
settle_s=${SETTLE_S:-15}

point() { # NAME RELEASE
    ln -sfn "$2" "$home/.$1"
    mv -T "$home/.$1" "$home/$1"
}

activate() { # RELEASE
    install -D -m 644 "$home/$1/nacellewatch.service" "$unit"
    point current "$1"
    sync "$home" "$unit"
}

# Fails unless the agent reports ready, and the same process still runs a little later.
restart() {
    [[ -n $systemctl && -e $config ]] || return 0
    "$systemctl" daemon-reload && "$systemctl" restart nacellewatch || return
    local pid
    pid=$("$systemctl" show --property MainPID --value nacellewatch)
    sleep "$settle_s"
    [[ $pid != 0 && $("$systemctl" show --property MainPID --value nacellewatch) == "$pid" ]]
}

check_inputs() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "$python is not Python 3.11 or newer"
    if [[ -n $given_config ]]; then
        [[ -f $given_config ]] || fail "there is no file $given_config"
        [[ ! -e $config ]] || cmp -s "$given_config" "$config" || fail "$config exists and differs; edit that one"
    fi
    if [[ -z $wheels && -d $here/wheels ]]; then wheels=$here/wheels; fi
    [[ -z $wheels || -d $wheels ]] || fail "there is no folder $wheels"
    if [[ -n $wheels && -e $wheels/SHA256SUMS ]]; then
        (cd "$wheels" && sha256sum --check --quiet SHA256SUMS) || fail "$wheels was damaged on the way; copy it again"
    fi
}

build() { # FOLDER
    extras=${extras-$(cat "$home/current/extras" 2>/dev/null || true)}
    plugins=${plugins-$(cat "$home/current/plugins" 2>/dev/null || true)}
    local packages suffix=${extras:+[$extras]}
    IFS=, read -ra packages <<<"$plugins"
    local options=(install --quiet --disable-pip-version-check --no-cache-dir "${packages[@]}")
    if [[ -n $wheels ]]; then
        local pips=("$wheels"/pip-*.whl)
        [[ -f ${pips[0]} ]] || fail "$wheels has no wheel of pip; make it with build-kit.sh"
        # pip runs from its own wheel: Debian's Python lacks ensurepip, and offline it cannot be had.
        "$python" -m venv --without-pip "$1" &&
            "$1/bin/python" "${pips[0]}/pip" "${options[@]}" --no-index --find-links "$wheels" "nacellewatch$suffix"
    else
        "$python" -m venv "$1" && "$1/bin/python" -m pip "${options[@]}" "$here$suffix"
    fi || fail "the packages cannot be installed; nothing was changed"
    echo "$extras" >"$1/extras"
    echo "$plugins" >"$1/plugins"
    cp "$here/systemd/nacellewatch.service" "$1"
}

make_user_and_folders() {
    install -D -m 644 "$here/systemd/nacellewatch.sysusers" "$root/etc/sysusers.d/nacellewatch.conf"
    install -d -m 750 "$etc" "$state"
    # The config's default state_dir is beside it, where the service may not write.
    [[ -e $etc/state || -L $etc/state ]] || ln -s ../../var/lib/nacellewatch "$etc/state"
    mkdir -p "$root/usr/local/bin"
    ln -sfn ../../../opt/nacellewatch/current/bin/nacellewatch "$root/usr/local/bin/nacellewatch"
    ((EUID == 0)) || return 0
    systemd-sysusers ${root:+--root "$root"} "$root/etc/sysusers.d/nacellewatch.conf"
    local owner
    owner=$(awk -F: '$1 == "nacellewatch" { print $3 ":" $4 }' "$root/etc/passwd")
    chown "$owner" "$state"
    chown "0:${owner#*:}" "$etc"
    chmod g+s "$etc" # Keys that are copied here later get the agent's group.
}

install_release() {
    check_inputs
    local release agent
    mkdir -p "$home/releases"
    unfinished=$(mktemp -d "$home/releases/$(date -u +%Y%m%dT%H%M%SZ)-XXX")
    trap 'rm -rf -- "$unfinished"' EXIT
    chmod 755 "$unfinished"
    release=releases/${unfinished##*/} agent=$unfinished/bin/nacellewatch
    build "$unfinished"
    make_user_and_folders
    if [[ -n $given_config && ! -e $config ]]; then install -m 640 "$given_config" "$config"; fi
    if [[ -e $config ]]; then
        "$agent" check --config "$config" || fail "the new release refuses $config, and was not installed"
    fi
    sync --file-system "$unfinished"

    trap - EXIT
    activate "$release"
    if [[ -n $systemctl && -e $config ]]; then "$systemctl" enable --quiet nacellewatch; fi
    if ! restart; then
        [[ -n $running ]] || fail "the agent does not stay up; see: journalctl -u nacellewatch"
        activate "$running"
        rm -rf -- "$unfinished"
        restart || fail "neither the new release nor the old one stays up; see: journalctl -u nacellewatch"
        fail "the new release does not stay up, so the old one runs again; see: journalctl -u nacellewatch"
    fi
    if [[ -n $running ]]; then point previous "$running"; fi
    for folder in "$home"/releases/*; do
        [[ $folder == "$home/$release" || $folder == "$home/$running" ]] || rm -rf -- "$folder"
    done

    echo "Installed nacellewatch $("$agent" --version) as $release."
    [[ -e $config ]] || cat <<TEXT
There is no config yet. Next:
  nacellewatch init $config --turbine NAME    # and edit it
  sudo -u nacellewatch nacellewatch check --config $config --probe
  systemctl enable --now nacellewatch
TEXT
}

roll_back() {
    local earlier
    earlier=$(readlink "$home/previous") || fail "there is no earlier release to go back to"
    if [[ -e $config ]]; then
        "$home/$earlier/bin/nacellewatch" check --config "$config" ||
            fail "the earlier release refuses $config; nothing was changed"
    fi
    activate "$earlier"
    if ! restart; then
        activate "$running"
        restart || fail "neither release stays up; see: journalctl -u nacellewatch"
        fail "the earlier release does not stay up, so nothing was changed; see: journalctl -u nacellewatch"
    fi
    point previous "$running"
    echo "Went back to nacellewatch $("$home/current/bin/nacellewatch" --version), $earlier."
}

[[ -n $root ]] || ((EUID == 0)) || fail "run this as root, or give --root DIR"
mkdir -p "$home"
exec 9<"$home"
flock --nonblock 9 || fail "another install.sh is running"
# A link to the nacelle that drops must not leave an upgrade half judged.
trap '' HUP
running=$(readlink "$home/current" || true)
if $rollback; then roll_back; else install_release; fi
