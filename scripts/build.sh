#!/usr/bin/env bash
# build.sh [FOLDER [CMAKE_OPTION...]]: configures and builds, by default an optimised build in build/.
set -euo pipefail
cd "$(dirname "$0")/.."

folder=${1:-build}
generator=(-G Ninja)
[[ ! -f $folder/CMakeCache.txt ]] || generator=()
cmake -S . -B "$folder" "${generator[@]}" --log-level=WARNING "${@:2}" >/dev/null
if [[ -t 2 ]]; then
    cmake --build "$folder" --parallel "$(nproc)" >&2
elif ! output=$(cmake --build "$folder" --parallel "$(nproc)" 2>&1); then
    echo "$output" >&2
    exit 1
fi
