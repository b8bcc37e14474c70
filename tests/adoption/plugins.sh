#!/usr/bin/env bash
# Links the static library into plugins in every way, and runs them in pairs: plugins.sh [PREFIX]
# Without a prefix it builds one, whose objects serve with and without link-time optimisation.
set -euo pipefail

source=$(realpath "$(dirname "$0")/../..")
here=$source/tests/adoption/plugins
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
prefix=${1:-$work/prefix}
cd "$work"
trap 'echo "failed: $BASH_COMMAND, with ${first:-} ${second:-} ${scope:-}" >&2' ERR

if [[ ! -d $prefix ]]; then
    cmake -S "$source" -B varena -G Ninja -DCMAKE_BUILD_TYPE=None -DVARENA_BUILD_CLI=OFF \
        -DCMAKE_CXX_FLAGS="-O1 -flto -ffat-lto-objects"
    cmake --build varena --parallel 2
    cmake --install varena --prefix "$prefix" >/dev/null
fi
read -ra headers < <(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --cflags varena-shared)
read -ra libraries < <(PKG_CONFIG_PATH=$prefix/lib/pkgconfig pkg-config --libs varena-shared)

compile() { "$CXX" -std=c++20 -fPIC "${headers[@]}" -c "$here/plugin.cpp" -o "$1.o" "${@:2}"; }
compile plain -O0
compile hidden -O2 -fvisibility=hidden -fvisibility-inlines-hidden -DOWN_STATE=65536
compile lto -O2 -flto
echo '{ global: calls; local: *; };' >only_calls
echo '{ global: calls; extern "C++" { varena::*; }; local: *; };' >only_functions

plugins=()
link() {
    local optimise=(-fno-lto)
    [[ $2 != lto ]] || optimise=(-O2 -flto=2)
    "$CXX" -shared "${optimise[@]}" "$2.o" -o "$1.so" "${@:3}" "${libraries[@]}"
    cp "$1.so" "$1.again.so"
    plugins+=("./$1")
}
link plain plain
link symbolic plain -Wl,-Bsymbolic
link symbolic_functions plain -Wl,-Bsymbolic-functions
link large_state hidden
link excluded hidden -Wl,--exclude-libs=ALL,--gc-sections
link scripted plain -Wl,--version-script=only_calls
link half_scripted plain -Wl,--version-script=only_functions
link lto lto

"$CXX" -std=c++20 -O1 -c "$here/host.cpp"
"$CXX" host.o -o host -pthread -ldl
"$CXX" -fno-lto host.o plain.o -o host_with_a_copy -rdynamic "${libraries[@]}"

for first in "${plugins[@]}"; do
    for second in "${plugins[@]}"; do
        for scope in local global; do ./host pair "$scope" "$first.so" "$second.again.so"; done
    done
    ./host_with_a_copy pair local "$first.so" "$first.again.so"
    LD_PRELOAD="$first.so $first.again.so" ./host pair global "$first.so" "$first.again.so"
    LD_PRELOAD=$first.so ./host exit "$first.so"
    ./host exit "$first.so"
done
for first in ./large_state ./excluded ./scripted ./lto; do ./host reload "$first.so"; done
first=./scripted
./host_with_a_copy reload "$first.so"

# One unique symbol would keep a plugin that exports everything from being unloaded.
if nm -DC plain.so | grep -E ' u .*varena'; then exit 1; fi
