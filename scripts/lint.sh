#!/usr/bin/env bash
# lint.sh [CLANG_TIDY_OPTION...]: runs the linters on all code. clang-tidy needs the compile commands
# of build/.
set -euo pipefail
cd "$(dirname "$0")/.."

files() {
    git ls-files -z --cached --others --exclude-standard "$@"
}

files '*.c' '*.h' '*.cpp' | xargs -0 clang-format-22 --dry-run --Werror
scripts/check-includes.sh
scripts/generate-errors.py --check
files '*.sh' .ci/run 'packaging/*inst' 'packaging/*rm' | xargs -0 shellcheck
files '*.py' | xargs -0 /usr/bin/python3 -m flake8
/usr/bin/python3 -m mypy --strict

tidy() {
    xargs -0 -P "$(nproc)" "$@" 2>&1 | { grep -Ev ' generated\.$| Processing file ' || true; }
}

files '*.c' 'api/*.cpp' 'jit/*.cpp' 'storage/*.cpp' ':!examples' ':!tests/bench/mappers' |
    tidy -n 8 clang-tidy-22 --quiet "$@" -p build
files 'examples/*.c' 'examples/*.cpp' 'tests/bench/mappers/*.c' |
    tidy -I '{}' clang-tidy-22 --quiet "$@" '{}' -- -Iapi/include
