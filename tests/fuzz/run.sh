#!/usr/bin/env bash
# run.sh [LIBFUZZER_OPTION...]: builds the targets and runs them side by side, by default briefly and
# with a fixed seed. For ten minutes: tests/fuzz/run.sh -max_total_time=600
set -euo pipefail
cd "$(dirname "$0")/../.."

options=("$@")
(($# > 0)) || options=(-seed=1 -runs=20000)
tests/fuzz/build.sh
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
/usr/bin/python3 tests/fuzz/seeds.py "$work"

fuzz() {
    "build/fuzz/tests/fuzz-$1" -max_len=2000 -timeout=60 -artifact_prefix="build/fuzz/$1-" \
        "${options[@]}" "$work/$1" >"$work/$1.log" 2>&1 || { tail -n 60 "$work/$1.log"; return 1; }
    echo "$1: $(tail -n 1 "$work/$1.log")"
}

pids=()
for seeds in "$work"/*/; do
    fuzz "$(basename "$seeds")" &
    pids+=($!)
done
status=0
for pid in "${pids[@]}"; do
    wait "$pid" || status=1
done
exit "$status"
