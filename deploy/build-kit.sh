#!/usr/bin/env bash
# Gathers what a gateway needs to install the agent offline: a wheelhouse for its processor, the scripts and the unit.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: build-kit.sh [--arch aarch64] [--python-version 3.11] [--glibc 2.36] [--extras LIST] FOLDER

The options describe the gateway. The defaults fit 64-bit Debian 12 and Raspberry Pi OS 12.
On the gateway, run FOLDER/deploy/install.sh.
TEXT
}

fail() {
    echo "error: $*" >&2
    exit 2
}

here=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
arch=aarch64 python_version=3.11 glibc=2.36 extras="" kit=""
while (($#)); do
    case $1 in
    -h | --help) usage && exit ;;
    --arch | --python-version | --glibc | --extras)
        (($# > 1)) || fail "$1 needs a value"
        case $1 in
        --arch) arch=$2 ;;
        --python-version) python_version=$2 ;;
        --glibc) glibc=$2 ;;
        --extras) extras=$2 ;;
        esac
        shift
        ;;
    -*) fail "unknown option $1; see --help" ;;
    *) kit=$1 ;;
    esac
    shift
done
[[ -n $kit ]] || fail "name a new folder for the kit; see --help"
[[ ! -e $kit ]] || fail "$kit exists; name a new folder"
[[ $python_version =~ ^3([0-9]{2})$ ]] && python_version=3.${BASH_REMATCH[1]} # pip's other spelling.
[[ $python_version =~ ^3\.[0-9]+(\.[0-9]+)?$ ]] || fail "--python-version $python_version: should be like 3.11"
[[ $glibc =~ ^2\.[1-9][0-9]$ ]] || fail "--glibc $glibc: should be like 2.36, as ldd --version shows on the gateway"
((${glibc#2.} >= 27)) || fail "--glibc $glibc: ONNX Runtime needs at least 2.27"

# pip takes a platform tag literally, so each older glibc has to be named too, newest first.
platforms=()
for ((minor = ${glibc#2.}; minor >= 17; minor--)); do platforms+=(--platform "manylinux_2_${minor}_$arch"); done
platforms+=(--platform "manylinux2014_$arch")

pip=("${PYTHON:-python3}" -m pip --quiet --disable-pip-version-check)
mkdir -p "$kit/wheels"
trap 'rm -rf -- "$kit"' ERR
"${pip[@]}" wheel --no-deps --wheel-dir "$kit/wheels" "$here"
if [[ ,$extras, == *,mcc,* ]]; then # Pure Python, but published only as source.
    "${pip[@]}" wheel --no-deps --wheel-dir "$kit/wheels" daqhats
fi
own=("$kit"/wheels/nacellewatch-*.whl)
further="" fetched=none
until [[ $further == "$fetched" ]]; do
    fetched=$further
    # shellcheck disable=SC2086 # One requirement a word.
    "${pip[@]}" download --dest "$kit/wheels" --find-links "$kit/wheels" --only-binary :all: \
        --python-version "$python_version" --implementation cp "${platforms[@]}" \
        pip packaging "${own[0]}${extras:+[$extras]}" $fetched
    further=$("${PYTHON:-python3}" "$here/deploy/gateway-only.py" "$kit/wheels" "$python_version" "$arch")
done
(cd "$kit/wheels" && sha256sum -- *.whl >SHA256SUMS)
cp -r "$here/deploy" "$here/systemd" "$here/docs" "$kit"
echo "Wrote $kit ($(du -sh "$kit" | cut -f1)). On the gateway: sudo $kit/deploy/install.sh${extras:+ --extras $extras}"
