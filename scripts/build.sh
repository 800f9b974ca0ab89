#!/usr/bin/env bash
# build.sh [FOLDER [CMAKE_OPTION...] [-- TARGET...]]: configures and builds, by default everything,
# optimised, in build/.
set -euo pipefail
cd "$(dirname "$0")/.."

folder=${1:-build}
mkdir -p "$folder"
# One build at a time in a folder.
exec {lock}>"$folder/build.lock"
flock "$lock"

options=(-G Ninja)
[[ ! -f $folder/CMakeCache.txt ]] || options=()
while shift && (($# > 0)) && [[ $1 != -- ]]; do
    options+=("$1")
done
targets=("${@:2}")
cmake -S . -B "$folder" --log-level=WARNING "${options[@]}" >/dev/null
build=(cmake --build "$folder" --parallel "$(nproc)" --target "${targets[@]:-all}")
if [[ -t 2 ]]; then
    "${build[@]}" >&2
elif ! output=$("${build[@]}" 2>&1); then
    echo "$output" >&2
    exit 1
fi
