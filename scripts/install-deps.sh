#!/usr/bin/env bash
# Installs the Debian 12 packages that are missing: those to build, and with `python`, `test` or
# `bench` also those for that.
set -euo pipefail

packages=(
    gcc g++ libc6-dev cmake ninja-build pkg-config clang-22 llvm-22-dev
    librocksdb-dev libsnappy-dev liblz4-dev libzstd-dev libbz2-dev zlib1g-dev liblzma-dev
    libzmq3-dev libsodium-dev libsqlite3-dev libseccomp-dev libdw-dev libelf-dev libinih-dev
    libxxhash-dev libarchive-dev libmicrohttpd-dev libcunit1-dev libsimdjson-dev libpcre2-dev
    libflatbuffers-dev libuv1-dev libyaml-dev dict-gcide tzdata
    libleveldb1d libbsd0 # Only for their notices, which the .deb carries.
)
python=(python3 python3-zmq python3-numpy python3-pandas python3-dask python3-distributed)
case ${1:-build} in
build) ;;
python) packages+=("${python[@]}") ;;
test)
    packages+=(
        "${python[@]}" python3-pytest python3-pytest-xdist
        clang-format-22 clang-tidy-22 flake8 mypy shellcheck
        libclang-rt-22-dev clang-14 clang-19 llvm-19-dev rustc
        nlohmann-json3-dev rapidjson-dev uthash-dev libfmt-dev
        chromium fonts-dejavu-core iproute2 util-linux mount xz-utils zstd
        ccache git file dpkg-dev groff-base systemd strace libmr-tarantool-perl
        python3-pip python3-venv python3-setuptools python3-wheel
    )
    command -v npm >/dev/null || packages+=(nodejs npm)
    ;;
bench)
    packages+=("${python[@]}" redis-server)
    command -v npm >/dev/null || packages+=(nodejs npm)
    ;;
*)
    echo "usage: $0 [build|python|test|bench]" >&2
    exit 2
    ;;
esac

missing=()
for package in "${packages[@]}"; do
    status=$(dpkg-query --show --showformat '${db:Status-Status} ' "$package" 2>/dev/null || true)
    if [[ " $status" != *" installed "* ]]; then
        missing+=("$package")
    fi
done
if ((${#missing[@]} > 0)); then
    echo "Installing ${missing[*]}" >&2
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" apt-get install -qq -y --no-install-recommends "${missing[@]}" >&2
fi
