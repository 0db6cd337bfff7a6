#!/usr/bin/env bash
# A small certificate authority for a fleet. Run it again to add clients; no file is ever replaced.
set -euo pipefail
if (($# < 2)); then
    echo "Usage: make-certs.sh FOLDER BROKER_HOST [CLIENT...]    # each turbine's name, office, viewer" >&2
    exit 2
fi
folder=$1 host=$2
shift 2
for name in "$host" "$@"; do
    if [[ ! $name =~ ^[A-Za-z0-9][A-Za-z0-9._-]*$ ]]; then
        echo "error: '$name' should have only letters, digits, dots, hyphens and underscores" >&2
        exit 2
    fi
done
umask 077
mkdir -p "$folder"
cd "$folder"

# As long as a turbine lives: a certificate that runs out costs a climb.
issue() { # FILE COMMON_NAME OPTION...
    [[ ! -e $1.crt ]] || return 0
    local log
    log=$(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 9125 \
        -keyout "$1.key" -out "$1.crt" -subj "/CN=$2" "${@:3}" 2>&1) || { echo "$log" >&2 && exit 1; }
    chmod 644 "$1.crt"
    echo "Wrote $folder/$1.crt and $1.key"
}

signed=(-CA ca.crt -CAkey ca.key -addext "basicConstraints=critical,CA:FALSE")
kind=$([[ $host =~ ^[0-9.]+$ ]] && echo IP || echo DNS)
issue ca "nacellewatch fleet" -addext "keyUsage=critical,keyCertSign,cRLSign"
issue broker "$host" "${signed[@]}" -addext "extendedKeyUsage=serverAuth" -addext "subjectAltName=$kind:$host"
for name in "$@"; do
    issue "$name" "$name" "${signed[@]}" -addext "extendedKeyUsage=clientAuth"
done
