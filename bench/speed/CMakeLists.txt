# Part of varena's build, or a project of its own that finds the installed library.
if(NOT TARGET varena::varena)
  cmake_minimum_required(VERSION 3.25)
  project(varena_speed CXX)
  find_package(varena REQUIRED COMPONENTS varena)
  macro(varena_own_target target)
  endmacro()
endif()

set(CMAKE_UNITY_BUILD OFF)
find_package(absl CONFIG REQUIRED)
find_package(benchmark CONFIG REQUIRED)
find_package(foonathan_memory CONFIG REQUIRED)
find_package(iceoryx_posh CONFIG REQUIRED)

add_library(speed_common INTERFACE)
# A loop of a few cycles can lose half its speed by where it happens to lie.
target_compile_options(speed_common INTERFACE -falign-loops=64)
target_include_directories(speed_common INTERFACE ..)
target_link_libraries(speed_common INTERFACE varena::varena absl::flat_hash_map benchmark::benchmark_main)

add_library(speed_libraries OBJECT libraries.cpp)
varena_own_target(speed_libraries)
target_compile_features(speed_libraries PRIVATE cxx_std_20)
target_link_libraries(speed_libraries PUBLIC jansson lua5.4 sqlite3)

add_executable(speed-arenas decay.cpp late_threads.cpp one_thread.cpp plugin.cpp plugins.cpp
                            processes.cpp kernels_on_pmr.cpp kernels_on_varena.cpp
                            kernels_without_destructors.cpp scratch.cpp scratch_uses.cpp shared_scale.cpp
                            threads.cpp)
varena_own_target(speed-arenas)
target_link_libraries(speed-arenas PRIVATE speed_common speed_libraries foonathan_memory)

add_executable(speed-channels channels.cpp services.cpp)
varena_own_target(speed-channels)
target_link_libraries(speed-channels PRIVATE speed_common iceoryx_posh::iceoryx_posh)

foreach(size 1 65536)
  add_library(speed_plugin_${size} MODULE plugin.cpp)
  varena_own_target(speed_plugin_${size})
  target_compile_definitions(speed_plugin_${size} PRIVATE OWN_STATE=${size})
  target_compile_options(speed_plugin_${size} PRIVATE -falign-loops=64)
  target_link_libraries(speed_plugin_${size} PRIVATE varena::threading)
endforeach()

add_library(speed_kernels OBJECT kernels_on_malloc.cpp)
varena_own_target(speed_kernels)
target_link_libraries(speed_kernels PUBLIC speed_common)

# Linking one of these replaces malloc for the whole process, so each has a program of its own.
function(malloc_peer name)
  add_executable(speed-${name} mallocs.cpp)
  varena_own_target(speed-${name})
  string(TOUPPER ${name} macro)
  target_compile_definitions(speed-${name} PRIVATE WITH_${macro})
  target_link_options(speed-${name} PRIVATE LINKER:--no-as-needed)
  target_link_libraries(speed-${name} PRIVATE ${ARGN} speed_libraries speed_kernels)
endfunction()

malloc_peer(glibc)
malloc_peer(mimalloc mimalloc)
malloc_peer(jemalloc jemalloc)
malloc_peer(tcmalloc tcmalloc_minimal)
malloc_peer(tbbmalloc tbbmalloc_proxy tbbmalloc)
