#!/usr/bin/env bash
# test.sh [STAGE...]: installs what is missing, and runs the named stages, or all but `slow`.
set -euo pipefail
cd "$(dirname "$0")/.."

pytest() {
    YAKJOB_BUILD=$1 /usr/bin/python3 -m pytest -q -n "$(($(nproc) + 1))" --dist loadgroup "${@:2}"
}

build_release() {
    scripts/build.sh build -DYAKJOB_WERROR=ON
}

# The worker is never sanitized, so these builds share that of the optimised one.
build_sanitized() {
    build_release
    scripts/build.sh "$1" -DYAKJOB_WERROR=ON -DYAKJOB_WORKER="$PWD/build/bin/yakjob-worker" "${@:2}"
}

stage_lint() {
    build_release
    scripts/lint.sh
}

# The daemon's tests, under AddressSanitizer and UndefinedBehaviorSanitizer.
stage_address() {
    build_sanitized build/address -DYAKJOB_FAULT_POINTS=ON -DYAKJOB_SANITIZE=address,undefined \
        -- yakjobd cli gateway unit-tests faulty-disk
    # They use one core, so they run beside the others.
    build/address/tests/unit-tests >build/address/unit-tests.log 2>&1 &
    local units=$! status=0
    pytest build/address -m 'not release and not slow' || status=1
    wait "$units" || status=1
    cat build/address/unit-tests.log
    return "$status"
}

# The tests of clients and compilers, and those that measure memory, on the optimised build.
stage_release() {
    build_release
    pytest build -m 'release and not slow'
}

# Not run by default, which keeps that under 20 minutes on two cores.
stage_slow() {
    build_release
    pytest build -m slow
}

stage_thread() {
    build_sanitized build/thread -DYAKJOB_SANITIZE=thread -- yakjobd cli gateway
    TSAN_OPTIONS="suppressions=$PWD/tests/system/tsan.supp" \
        pytest build/thread -m 'concurrent and not slow'
}

stage_fuzz() {
    tests/fuzz/run.sh
}

stage_packages() {
    build_release
    /usr/bin/python3 -m pytest -q tests/packaging
}

stages=("$@")
(($# > 0)) || stages=(lint address release thread fuzz packages)
for stage in "${stages[@]}"; do
    if ! declare -F "stage_$stage" >/dev/null; then
        echo "usage: $0 [lint|address|release|thread|fuzz|packages|slow]..." >&2
        exit 2
    fi
done
scripts/install-deps.sh test
scripts/install-peers.sh
for stage in "${stages[@]}"; do
    echo "== $stage, after $SECONDS s"
    "stage_$stage"
done
echo "== passed, after $SECONDS s"
