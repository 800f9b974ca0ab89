#!/usr/bin/env bash
# test.sh [STAGE...]: installs what is missing, and runs the named stages, or the usual ones.
set -euo pipefail
cd "$(dirname "$0")/.."

# Page faults are much of what compilers and linters cost in a VM, so malloc takes huge pages and
# keeps them. The harness does not pass this on to daemons.
export GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=$((4 << 20))
GLIBC_TUNABLES+=:glibc.malloc.mmap_threshold=$((32 << 20)):glibc.malloc.trim_threshold=$((64 << 20))
# The clone that the packages stage builds finds the objects of build/ here.
export CCACHE_DIR=$PWD/build/ccache CCACHE_BASEDIR=$PWD CCACHE_NOHASHDIR=1
# Or each of pytest's workers compiles every module again.
unset PYTHONDONTWRITEBYTECODE

pytest() {
    YAKJOB_BUILD=$1 "${python:-/usr/bin/python3}" -m pytest -q -n "$(($(nproc) + 1))" \
        --dist loadgroup "${@:2}"
}

# With the current pandas, pyarrow, Polars, DuckDB and Dask.
pytest_current() {
    python=build/current/bin/python pytest build "$@"
}

build_optimised() {
    CMAKE_C_COMPILER_LAUNCHER=ccache CMAKE_CXX_COMPILER_LAUNCHER=ccache \
        scripts/build.sh build -DYAKJOB_WERROR=ON
}

# The worker is never sanitized, so these builds share that of the optimised one.
build_sanitized() {
    scripts/build.sh "$1" -DYAKJOB_WERROR=ON -DYAKJOB_WORKER="$PWD/build/bin/yakjob-worker" "${@:2}"
}

build_address() {
    build_sanitized build/address -DYAKJOB_FAULT_POINTS=ON -DYAKJOB_SANITIZE=address,undefined \
        -- yakjobd cli gateway unit-tests faulty-disk power-cut
}

build_thread() {
    build_sanitized build/thread -DYAKJOB_SANITIZE=thread -- yakjobd cli gateway
}

build_fuzz() {
    tests/fuzz/build.sh
}

# Builds for the given stages on cores that would be idle. Each stage still runs its own build,
# which waits for this one, and shows any error.
build_ahead() {
    chrt --idle --pid 0 "$BASHPID"
    for stage in "$@"; do
        if declare -F "build_$stage"; then
            "build_$stage"
        fi
    done
}

# The analyzer is most of clang-tidy's time. Without it, clang-tidy would heed the build's -Werror.
stage_lint() {
    scripts/lint.sh --checks='-clang-analyzer-*' --extra-arg=-Wno-error
}

stage_analyzer() {
    scripts/lint.sh
}

# The daemon's tests, under AddressSanitizer and UndefinedBehaviorSanitizer.
stage_address() {
    build_address
    # They use one core, so they run beside the others.
    build/address/tests/unit-tests >build/address/unit-tests.log 2>&1 &
    local units=$! status=0
    # A short quarantine lets a daemon use its pages again.
    ASAN_OPTIONS=quarantine_size_mb=16${ASAN_OPTIONS:+:$ASAN_OPTIONS} \
        pytest build/address -m 'not release and not slow' || status=1
    wait "$units" || status=1
    cat build/address/unit-tests.log
    return "$status"
}

# The tests of clients and compilers, and those that measure memory, on the optimised build.
stage_release() {
    pytest build -m 'release and not slow'
}

stage_current() {
    pytest_current -m 'not slow' tests/system/current/test_*.py tests/system/test_python*.py
}

# All that the usual stages leave out, so that those take about 20 minutes on two cores.
stage_slow() {
    YAKJOB_SCAN_ROUNDS=15 build/tests/unit-tests
    pytest build -m slow
    pytest_current -m slow tests/system/current/test_*.py
    pytest_current tests/system/test_dask*.py
    stage_thread
    stage_analyzer
}

stage_thread() {
    build_thread
    TSAN_OPTIONS="suppressions=$PWD/tests/system/tsan.supp" \
        pytest build/thread -m 'concurrent and not slow'
}

stage_fuzz() {
    tests/fuzz/run.sh
}

stage_packages() {
    /usr/bin/python3 -m pytest -q tests/packaging
}

stages=("$@")
(($# > 0)) || stages=(lint packages release current address fuzz)
for stage in "${stages[@]}"; do
    if ! declare -F "stage_$stage" >/dev/null; then
        echo "usage: $0 [lint|packages|release|current|address|fuzz|slow|thread|analyzer]..." >&2
        exit 2
    fi
done
scripts/install-deps.sh test
scripts/install-peers.sh
echo "== build, after $SECONDS s"
build_optimised

set -m # A process group of its own, so that all of it can be ended.
build_ahead "${stages[@]:1}" </dev/null &>/dev/null &
set +m
trap 'kill %build_ahead 2>/dev/null || true' EXIT

for stage in "${stages[@]}"; do
    echo "== $stage, after $SECONDS s"
    "stage_$stage"
done
echo "== passed, after $SECONDS s"
