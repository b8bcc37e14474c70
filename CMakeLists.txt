cmake_minimum_required(VERSION 3.25)
project(
  varena
  VERSION 1.2.0
  DESCRIPTION "Virtual-memory-aware arenas for tasks, frames, threads and processes"
  LANGUAGES CXX)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8)
  message(FATAL_ERROR "varena needs 64-bit Linux")
endif()

option(VARENA_CHECKED "Fill memory, annotate it for Valgrind, and run every misuse check" OFF)
option(VARENA_BUILD_TESTS "Build the tests and the manual's examples" OFF)
option(VARENA_BUILD_BENCH "Build the benchmarks, which need the peer allocators" OFF)
option(VARENA_BUILD_DEMO "Build the demo, even without the tests" OFF)
option(VARENA_BUILD_STRESS "Build varena-stress, even without the tests" OFF)
option(VARENA_BUILD_PYTHON "Build the Python package's module, as pip does" OFF)
option(VARENA_INSTALL "Generate install rules and packages" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
  endif()
  set(CMAKE_CXX_EXTENSIONS OFF)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endif()

include(GNUInstallDirs)
include(cmake/Dependencies.cmake)
include(cmake/Targets.cmake)

add_subdirectory(core)
add_subdirectory(vm)
add_subdirectory(threading)

if(VARENA_BUILD_TESTS)
  enable_testing()
  string(REGEX MATCH "-fsanitize=(address|thread)" _ "${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_RELEASE}")
  set(VARENA_SANITIZER ${CMAKE_MATCH_1})
endif()
if(VARENA_WITH_TBB AND VARENA_BUILD_CLI)
  add_subdirectory(docs/examples)
  add_subdirectory(bench)
endif()
if(VARENA_BUILD_TESTS)
  add_subdirectory(tests)
endif()
if(VARENA_INSTALL)
  include(cmake/Install.cmake)
endif()
