#!/usr/bin/env bash
# Runs release 1.0 and the present code on one arena at once, under kills: versions.sh WORKER
set -euo pipefail

release=b217811
present=$1
source=$(realpath "$(dirname "$0")/../..")
if ! git -C "$source" cat-file -e "$release^{commit}"; then
    echo "This checkout lacks the history that has release 1.0."
    exit 77
fi

work=$(mktemp -d)
name=varena-versions-$$
pids=()
trap 'kill -KILL "${pids[@]}" 2>/dev/null || true; rm -rf "$work" "/dev/shm/$name"' EXIT
cd "$work"
git -C "$source" archive --prefix=old/ "$release" | tar x
cmake -S old -B build -G Ninja -DCMAKE_BUILD_TYPE=None -DVARENA_BUILD_CLI=OFF --log-level=WARNING
cmake --build build --parallel 2 --target varena_shared
"$CXX" -std=c++20 -O1 -Iold/{core,vm,threading}/include "$source/tests/adoption/versions/worker.cpp" \
    -Lbuild/{threading,vm,core} -lvarena_{shared,threading,vm,core} -pthread -o released
programs=(./released "$present")

start() {
    "${programs[$1 % 2]}" work "$name" "$RANDOM" &
    pids[$1]=$!
}

# It must not have ended by itself.
end() {
    local status=0
    kill -KILL "${pids[$1]}"
    wait "${pids[$1]}" 2>/dev/null || status=$?
    unset "pids[$1]"
    ((status == 137))
}

# Each version creates the arena once, and the other one clears it.
RANDOM=1
for creator in 0 1; do
    "${programs[creator]}" create "$name"
    for worker in 0 1 2 3; do start "$worker"; done
    for ((round = 0; round < 150; ++round)); do
        sleep "0.0$((RANDOM % 4))$((RANDOM % 10))"
        worker=$((RANDOM % 4))
        end "$worker"
        start "$worker"
        ((round % 15 != 0)) || "${programs[round % 2]}" audit "$name"
    done
    for worker in 0 1 2 3; do end "$worker"; done
    "${programs[creator]}" audit "$name"
    "${programs[1 - creator]}" finish "$name"
    rm "/dev/shm/$name"
done
