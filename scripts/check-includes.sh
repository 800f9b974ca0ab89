#!/usr/bin/env bash
# check-includes.sh [BUILD]: lists each #include that its folder's add_folder does not allow.
set -euo pipefail
cd "$(dirname "$0")/.."

git grep --untracked --line-number '^ *# *include *"' -- {api,jit,jobd,storage}/'*.'{c,h,cpp} |
    awk -F '[:"]' '
        function folder(path) { sub("/?[^/]*$", "", path); return path }
        NR == FNR { allowed[$0]; next }
        !((folder($1) " " folder($4)) in allowed) {
            print $1 ":" $2 ": " folder($1) "/ may not include " $4
            failed = 1
        }
        END { exit failed }' "${1:-build}/allowed-includes.txt" -
