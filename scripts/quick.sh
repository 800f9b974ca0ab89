#!/usr/bin/env bash
# quick.sh [PYTEST_ARGUMENT...]: rebuilds build/, and runs the unit tests and the given system
# tests, by default those of requests, map jobs and streams.
set -euo pipefail
cd "$(dirname "$0")/.."

(($# > 0)) || set -- tests/system/test_{requests,map_jobs,streams}.py
scripts/build.sh
build/tests/unit-tests
exec /usr/bin/python3 -m pytest -q -x -n "$(($(nproc) + 1))" --dist loadgroup "$@"
