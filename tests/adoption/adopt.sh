#!/usr/bin/env bash
# Adopts varena in one of the ways that users do: adopt.sh headers|warnings|installed|packaged|subproject|python|released_manual
set -euxo pipefail

source=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp -r "$source/tests/adoption/user" user
export CMAKE_GENERATOR=Ninja CMAKE_BUILD_PARALLEL_LEVEL=2 CCACHE_BASEDIR=$work
bare=(-DCMAKE_DISABLE_FIND_PACKAGE_TBB=ON -DCMAKE_DISABLE_FIND_PACKAGE_Boost=ON)
boost_packages=(/usr/lib/*/cmake/Boost-* /lib/*/cmake/Boost-*)
boost_as_headers=-DCMAKE_IGNORE_PATH=$(IFS=';' && echo "${boost_packages[*]}")

# fails_with TEXT COMMAND...
fails_with() {
    if "${@:2}" >failure.txt 2>&1; then return 1; fi
    grep -F "$1" failure.txt
}

# build_user DIRECTORY CMAKE_ARGUMENT...
build_user() {
    cmake -S user -B "$1" -DCMAKE_EXPORT_COMPILE_COMMANDS=ON "${@:2}"
    cmake --build "$1"
    "$1/engine"
    fails_with "Scratch cannot allocate 9437184 bytes aligned to 16: the service's budget" "$1/engine" more
}

build_varena() {
    cmake -S "$source" -B varena -DCMAKE_BUILD_TYPE=None -DCMAKE_UNITY_BUILD=ON "$@"
    cmake --build varena
}

commit_repository() {
    git -C repository init -qb main
    git -C repository add .
    git -C repository -c user.name=test -c user.email=test@example.invalid commit -qm varena
}

# Each public header alone. Those for one process need no exceptions, RTTI, oneTBB or Boost.
headers() {
    local compile=("$CXX" -std=c++20 -Wall -Wextra -Werror -fsyntax-only -x c++
        -I"$source/core/include" -I"$source/vm/include" -I"$source/threading/include")
    local header
    for header in "$source"/*/include/varena/*.hpp "$source"/*/include/varena/*/*.hpp; do
        echo "#include \"$header\"" >one.cpp
        case ${header##*/} in
            varena.hpp | parallel.hpp | region.hpp | shared_allocator.hpp | shared_arena.hpp | \
                message.hpp | shared_array.hpp | shared_queue.hpp | shared_topic.hpp)
                "${compile[@]}" one.cpp ;;
            *)
                "${compile[@]}" -fno-exceptions -fno-rtti -MD -MF one.d one.cpp
                if grep -E '/(boost|tbb)/' one.d; then return 1; fi ;;
        esac
    done

    echo '#include <varena/core/linear_allocator.hpp>
          void f(varena::LinearAllocator& linear) { linear.make<std::string>(); }' >one.cpp
    fails_with "varena::ScopeStack" "${compile[@]}" one.cpp
}

# Strict warnings, with each compiler, and a Boost under another name.
warnings() {
    local common=(-std=c++20 -fsyntax-only -Werror -Wall -Wextra -Wpedantic -Wconversion
        -Wsign-conversion -Wold-style-cast -Wnon-virtual-dtor -Woverloaded-virtual -Wcast-qual
        -Wdouble-promotion -Wundef -Wzero-as-null-pointer-constant -Wsuggest-override -Wextra-semi
        -Wswitch-enum -Wredundant-decls -Wctad-maybe-unsupported -Wfloat-equal
        -I"$source/core/include" -I"$source/vm/include" -I"$source/threading/include")
    local sources=(user/plugin.cpp "$source/tests/threading/hard_to_inline.cpp")
    g++ "${common[@]}" -Wshadow -Wuseless-cast -Wduplicated-cond -Wlogical-op "${sources[@]}"
    clang++-19 "${common[@]}" -Wshadow-all -Wdeprecated -Wcomma "${sources[@]}"

    echo 'namespace acme {} namespace boost = acme;' >renamed.hpp
    "$CXX" "${common[@]}" -include renamed.hpp "${sources[1]}"
}

# Static and with a debug postfix, from a prefix that has moved.
installed() {
    build_varena -DVARENA_BUILD_CLI=OFF -DCMAKE_NONE_POSTFIX=d
    cmake --install varena --prefix "$work/first"
    rm -r varena
    mv first moved

    test -e moved/lib/libvarena_cored.a
    build_user found -DCMAKE_PREFIX_PATH="$work/moved" "$boost_as_headers"
    found/everything
    build_user found_bare -DCMAKE_PREFIX_PATH="$work/moved" "${bare[@]}"
    test ! -e found_bare/everything

    local flags
    read -ra flags < <(PKG_CONFIG_PATH=$work/moved/lib/pkgconfig pkg-config --cflags --libs varena)
    "$CXX" -std=c++20 user/everything.cpp user/plugin.cpp "${flags[@]}" -o by_pkg_config
    ./by_pkg_config
}

# Shared, from the .deb. It is unpacked and not installed, to leave the machine as it is.
packaged() {
    build_varena -DBUILD_SHARED_LIBS=ON -DVARENA_BUILD_CLI=ON
    cpack --config varena/CPackConfig.cmake
    rm -r varena
    dpkg-deb --field varena_*.deb Depends | grep libfmt
    dpkg --dry-run --force-not-root --log=/dev/null --install varena_*.deb
    dpkg-deb --extract varena_*.deb root
    root/usr/bin/varena --version
    build_user found -DCMAKE_PREFIX_PATH="$work/root/usr"
    found/everything
    ldd found/engine | grep "$work/root/usr/lib/libvarena_threading.so"
}

subproject() {
    mkdir repository
    cp -r "$source"/{CMakeLists.txt,cmake,core,vm,threading} repository
    commit_repository
    # The parent has its own Boost target, hides its symbols, and has a warning that varena fails.
    echo 'add_library(Boost::headers INTERFACE IMPORTED)' >own_boost.cmake
    build_user fetched -DVARENA_GIT="file://$work/repository" -DCMAKE_UNITY_BUILD=ON \
        -DCMAKE_PROJECT_user_INCLUDE="$work/own_boost.cmake" -DCMAKE_DISABLE_FIND_PACKAGE_Boost=ON \
        -DBUILD_SHARED_LIBS=ON -DCMAKE_CXX_VISIBILITY_PRESET=hidden \
        -DCMAKE_CXX_FLAGS="-Werror -Wall -Wswitch-default"
    fetched/everything

    build_user added -DVARENA_SOURCE="$source" "${bare[@]}"
    if grep -E '_test|/bench/|/cli/' added/compile_commands.json; then return 1; fi
    if grep '"command".*user/engine\.cpp' added/compile_commands.json | grep -E ' -(W|O|D|fexc)'; then return 1; fi
}

# From a git URL, and as a wheel that is built from the sdist.
python() {
    mkdir repository
    cp -r "$source"/{CMakeLists.txt,CHANGELOG.md,MANIFEST.in,pyproject.toml,setup.py,cmake,core,vm,threading,docs} repository
    commit_repository
    /usr/bin/python3 -m venv --system-site-packages venv
    export TMPDIR=$work
    venv/bin/python -m build --no-isolation --outdir dist repository
    local package
    for package in "git+file://$work/repository" dist/*.whl; do
        venv/bin/pip install --no-index --no-build-isolation --no-deps --force-reinstall "$package"
        venv/bin/python -c 'import numpy, varena
jobs = varena.Arena().queue("jobs")
jobs.put(numpy.arange(4))
assert jobs.get().sum() == 6'
        local installed=(venv/lib/*/site-packages/varena)
        test -e "${installed[0]}/py.typed" -a -e "${installed[0]}/_native.pyi"
        if ldd "${installed[0]}"/_native*.so | grep -E 'tbb|boost|varena'; then return 1; fi
    done
}

# The code in the last release's manual compiles and runs unchanged.
released_manual() {
    local release=563d64f
    if ! git -C "$source" cat-file -e "$release^{commit}"; then
        echo "This checkout lacks the history that has the last release."
        exit 77
    fi
    git -C "$source" archive --prefix=released/ "$release" README.md docs | tar x
    build_varena -DVARENA_BUILD_CLI=OFF
    cmake --install varena --prefix "$work/prefix"
    cmake -S "$source/tests/adoption/manual" -B manual -DMANUAL="$work/released" \
        -DCMAKE_PREFIX_PATH="$work/prefix"
    cmake --build manual
    ctest --test-dir manual --output-on-failure --no-tests=error
}

"$1"
