#!/usr/bin/env bash
# check-includes.sh [BUILD]: lists each #include that its folder's add_folder does not allow, and
# each source that no add_folder builds. The rules are those of BUILD's last configuration.
set -euo pipefail
cd "$(dirname "$0")/.."

rules=${1:-build}/allowed-includes.txt
if [[ ! -s $rules ]]; then
    echo "$rules is missing or empty; run scripts/build.sh first" >&2
    exit 1
fi

failed=0
while read -r source; do
    folder=$(dirname "$source")
    if [[ $source != *.c && $source != *.cpp ]]; then
        echo "$source: only .c and .cpp files are built"
        failed=1
    elif ! grep --quiet --line-regexp --fixed-strings "$folder $folder" "$rules"; then
        echo "$source: $folder/ needs an add_folder in a CMakeLists.txt"
        failed=1
    fi
done < <(git ls-files --cached --others --exclude-standard \
    {api,jit,jobd,storage}/'*.'{c,cc,cpp,cxx})

# The root is on the include path, so the compiler finds our headers in <> too.
git grep --untracked --line-number -I --extended-regexp \
    '^\s*#\s*include\s*("|<(\.\.?|api|jit|jobd|storage)/)' \
    -- {api,jit,jobd,storage}/'*.'{c,h,cpp,hpp,inc,def} |
    awk -F '[:"<>]' '
        function folder(path) { sub("/?[^/]*$", "", path); return path }
        NR == FNR { allowed[$0]; next }
        !((folder($1) " " folder($4)) in allowed) {
            if ($4 ~ /^(api|jit|jobd|storage)\// && $4 !~ /\.\//) {
                print $1 ":" $2 ": " folder($1) "/ may not include " $4
            } else {
                print $1 ":" $2 ": name " $4 " by its path from the root of the project"
            }
            failed = 1
        }
        END { exit failed }' "$rules" - || failed=1
exit "$failed"
