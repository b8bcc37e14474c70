include(GoogleTest)
if(CMAKE_CROSSCOMPILING)
  include(../cmake/CrossTestLibraries.cmake)
else()
  find_package(GTest CONFIG REQUIRED)
  find_package(rapidcheck CONFIG REQUIRED)
endif()

# The tests stand between varena and the system, to count its calls, fail them and change the page
# size. The linker can wrap only what it links, so a shared build needs its own copy of the callers.
add_library(varena_test_support OBJECT support/kernel.cpp support/programs.cpp
                                       support/system_calls.cpp)
if(BUILD_SHARED_LIBS)
  target_sources(varena_test_support PRIVATE ${PROJECT_SOURCE_DIR}/vm/src/platform/memory.cpp
                 ${PROJECT_SOURCE_DIR}/threading/src/threads/fork_safe_mutex.cpp)
endif()
set_source_files_properties(support/system_calls.cpp PROPERTIES COMPILE_OPTIONS -fno-sanitize=all
                                                                SKIP_PRECOMPILE_HEADERS ON)
varena_own_target(varena_test_support)
target_include_directories(varena_test_support PUBLIC . ${PROJECT_SOURCE_DIR}/threading/src)
target_compile_definitions(varena_test_support
                           PUBLIC VARENA_WITH_SHARED=$<BOOL:${VARENA_WITH_SHARED}>
                                  VARENA_WITH_TBB=$<BOOL:${VARENA_WITH_TBB}>
                                  VARENA_TESTS_CHECKED=$<BOOL:${VARENA_CHECKED}>)
target_link_libraries(varena_test_support PUBLIC varena::threading GTest::gmock_main)
target_link_options(varena_test_support PUBLIC
                    LINKER:--wrap=sysconf,--wrap=mmap,--wrap=munmap,--wrap=mprotect,--wrap=madvise
                    LINKER:--wrap=pthread_mutex_lock,--wrap=pthread_mutex_trylock)
target_precompile_headers(varena_test_support PRIVATE <gmock/gmock.h> <thread> <random>
                          <memory_resource> <ranges> <future> <source_location>)

add_library(varena_test_unoptimised OBJECT support/seccomp.cpp)
varena_own_target(varena_test_unoptimised)
target_compile_options(varena_test_unoptimised PUBLIC -O0)
target_link_libraries(varena_test_unoptimised PUBLIC varena_test_support
                                                     $<TARGET_NAME_IF_EXISTS:varena::shared>)
target_precompile_headers(varena_test_unoptimised PRIVATE conformance/subjects.hpp)

# What only `./run test slow` needs is not built before.
add_custom_target(slow_tests)
function(varena_slow_program target)
  set_target_properties(${target} PROPERTIES EXCLUDE_FROM_ALL ON)
  add_dependencies(slow_tests ${target})
endfunction()

# varena_test(<name> [PAGES] [ALONE] [UNOPTIMISED] [APART] [SLOW] SOURCES <file>... [LINK <target>...])
# PAGES runs the whole program again with simulated 16 and 64 KiB pages. ALONE keeps other tests
# from taking the processors meanwhile. UNOPTIMISED is for tests that take far longer to
# optimise than to run, and whose subject is not an inline path. APART is for sources that
# cannot be compiled as one file, which the presets otherwise do to save time. SLOW leaves it
# to `./run test slow`, as the runs for PAGES are.
function(varena_test name)
  cmake_parse_arguments(test "PAGES;ALONE;UNOPTIMISED;APART;SLOW" "" "SOURCES;LINK" ${ARGN})
  varena_program(${name}_test ${test_SOURCES})
  target_link_libraries(${name}_test PRIVATE varena_test_support ${test_LINK})
  if(test_UNOPTIMISED)
    target_link_libraries(${name}_test PRIVATE varena_test_unoptimised)
    target_precompile_headers(${name}_test REUSE_FROM varena_test_unoptimised)
  else()
    target_precompile_headers(${name}_test REUSE_FROM varena_test_support)
  endif()
  if(test_APART)
    set_target_properties(${name}_test PROPERTIES UNITY_BUILD OFF)
  endif()
  if(test_SLOW)
    varena_slow_program(${name}_test)
    foreach(half 0 1)
      add_test(NAME ${name}.half_${half} COMMAND ${name}_test --gtest_brief=1)
      set_tests_properties(${name}.half_${half} PROPERTIES TIMEOUT 600 LABELS slow RUN_SERIAL ${test_ALONE}
                           ENVIRONMENT "GTEST_TOTAL_SHARDS=2;GTEST_SHARD_INDEX=${half}")
    endforeach()
  else()
    gtest_discover_tests(${name}_test DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_TYPES
                         PROPERTIES TIMEOUT 300 RUN_SERIAL ${test_ALONE})
  endif()
  if(test_PAGES AND NOT VARENA_SANITIZER AND NOT CMAKE_CROSSCOMPILING)
    foreach(size 16384 65536)
      add_test(NAME ${name}.pages_of_${size} COMMAND ${name}_test --gtest_brief=1)
      set_tests_properties(${name}.pages_of_${size}
                           PROPERTIES ENVIRONMENT VARENA_TEST_PAGE_SIZE=${size} TIMEOUT 600
                                      LABELS slow)
    endforeach()
  endif()
endfunction()

varena_test(
  core
  SOURCES core/bump_allocators_test.cpp
          core/frame_allocator_test.cpp
          core/greedy_stack_frame_allocator_test.cpp
          core/memory_map_test.cpp
          core/page_allocator_test.cpp
          core/pool_allocator_test.cpp
          core/scope_stack_test.cpp
          core/segment_tree_test.cpp
          core/vector_differential_test.cpp
          core/vector_test.cpp)
set_source_files_properties(core/vector_differential_test.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
varena_test(vm PAGES SOURCES vm/segment_test.cpp vm/vm_stack_frame_allocator_test.cpp)
varena_test(
  threading PAGES
  SOURCES threading/arena_service_test.cpp
          threading/concurrent_heap_test.cpp
          threading/concurrent_pool_test.cpp
          threading/double_free_test.cpp
          threading/frame_arenas_test.cpp
          threading/heap_calls_test.cpp
          threading/lock_freedom_test.cpp
          threading/reuse_test.cpp
          threading/scratch_memory_test.cpp
          threading/scratch_reuse_test.cpp
          threading/scratch_steady_test.cpp
          threading/scratch_test.cpp)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  foreach(place NOWHERE FIRST BETWEEN LAST)
    add_test(NAME HardToInline.CompilesWithATarget/${place}
             COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -Og -DTARGET_${place} -S -o /dev/null
                     -I${PROJECT_SOURCE_DIR}/core/include -I${PROJECT_SOURCE_DIR}/vm/include
                     -I${PROJECT_SOURCE_DIR}/threading/include
                     ${CMAKE_CURRENT_SOURCE_DIR}/threading/hard_to_inline.cpp)
    set_tests_properties(HardToInline.CompilesWithATarget/${place} PROPERTIES LABELS adoption)
  endforeach()
endif()
varena_test(decay SOURCES threading/decay_test.cpp threading/idle_bound_test.cpp)
# Single-stepping needs a real kernel, and a sanitizer multiplies the instructions.
if(NOT VARENA_SANITIZER AND NOT CMAKE_CROSSCOMPILING)
  varena_test(cost APART SOURCES threading/cost_test.cpp support/stepper.cpp)
endif()
varena_test(
  conformance PAGES
  SOURCES conformance/boundaries_test.cpp
          conformance/huge_pages_test.cpp
          conformance/late_threads_test.cpp
          conformance/model_test.cpp
          conformance/newest_block_test.cpp
  LINK rapidcheck $<TARGET_NAME_IF_EXISTS:varena::shared>)

# These start no thread.
if(NOT VARENA_SANITIZER STREQUAL "thread")
  target_sources(conformance_test PRIVATE conformance/drift_test.cpp)
  varena_test(
    containers PAGES UNOPTIMISED APART
    SOURCES conformance/containers_test.cpp
            conformance/copies_test.cpp
            conformance/destroy_test.cpp
            conformance/elements_test.cpp
            conformance/outer_growth_test.cpp
            conformance/outliving_fallback_test.cpp
            conformance/outliving_test.cpp
            core/derived_containers_test.cpp
            core/nesting_test.cpp
            threading/every_container_test.cpp
            threading/scratch_containers_test.cpp
            threading/scratch_promise_test.cpp
            $<$<BOOL:${VARENA_WITH_SHARED}>:threading/shared/containers_test.cpp>
    LINK $<TARGET_NAME_IF_EXISTS:varena::shared> $<TARGET_NAME_IF_EXISTS:varena::tbb>)
  if(VARENA_SANITIZER AND CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    target_compile_options(containers_test PRIVATE
                           -fsanitize-ignorelist=${CMAKE_CURRENT_SOURCE_DIR}/threading/not_ours.txt)
  endif()
endif()

varena_test(hosts UNOPTIMISED SOURCES hosts/memory_test.cpp
                                      $<$<BOOL:${VARENA_WITH_SHARED}>:hosts/cancellation_test.cpp>
                                      $<$<BOOL:${VARENA_WITH_SHARED}>:hosts/descriptors_test.cpp>)

if(VARENA_SANITIZER)
  # As for UNOPTIMISED.
  set_source_files_properties(conformance/boundaries_test.cpp
                              PROPERTIES COMPILE_OPTIONS -O0 SKIP_PRECOMPILE_HEADERS ON)
endif()

if(VARENA_WITH_SHARED)
  set(stored ${CMAKE_CURRENT_BINARY_DIR}/stored)
  foreach(arena format_1 channels_1 arrays_1)
    file(ARCHIVE_EXTRACT INPUT ${CMAKE_CURRENT_SOURCE_DIR}/threading/shared/${arena}.tar.xz
         DESTINATION ${stored})
  endforeach()
  varena_test(
    shared PAGES UNOPTIMISED
    SOURCES threading/shared/coordination_test.cpp
            threading/shared/damage_test.cpp
            threading/shared/growth_test.cpp
            threading/shared/opening_test.cpp
            threading/shared/processes_test.cpp
            threading/shared/regions_test.cpp
            threading/shared/scale_test.cpp
            threading/shared/space_test.cpp
            threading/shared/stored_test.cpp
            threading/shared/types_test.cpp
            vm/shared_segment_test.cpp
    LINK varena::shared)
  set_property(SOURCE threading/shared/stored_test.cpp threading/shared/upgrade_sweep_test.cpp
               PROPERTY COMPILE_DEFINITIONS STORED_ARENAS="${stored}")

  # The first compiles, which shows that the others fail for their container alone.
  foreach(container Vector List Set Map String)
    add_test(NAME SharedContainers.Compiling${container}
             COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -DCONTAINER=${container}
                     -I${PROJECT_SOURCE_DIR}/core/include -I${PROJECT_SOURCE_DIR}/threading/include
                     ${CMAKE_CURRENT_SOURCE_DIR}/threading/shared/rejected_container.cpp)
    set_tests_properties(SharedContainers.Compiling${container} PROPERTIES LABELS adoption)
    if(NOT container STREQUAL "Vector")
      set_tests_properties(SharedContainers.Compiling${container} PROPERTIES WILL_FAIL ON)
    endif()
  endforeach()

  # rejected_use(<use> [<what the compiler must say>])
  function(rejected_use use)
    add_test(NAME SharedTypes.Compiling/${use}
             COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -Werror -D${use}
                     -I${PROJECT_SOURCE_DIR}/core/include -I${PROJECT_SOURCE_DIR}/threading/include
                     ${CMAKE_CURRENT_SOURCE_DIR}/threading/shared/rejected_use.cpp)
    if(NOT VARENA_SANITIZER STREQUAL "address")  # That is the one run with Clang.
      set_tests_properties(SharedTypes.Compiling/${use} PROPERTIES LABELS adoption)
    endif()
    if(ARGN)
      set_tests_properties(SharedTypes.Compiling/${use} PROPERTIES PASS_REGULAR_EXPRESSION ${ARGN})
    endif()
  endfunction()
  rejected_use(ALLOWED)
  rejected_use(PUBLISH "error.*virtual functions cannot")
  rejected_use(TRY_PUBLISH "error.*allocator has raw pointers")
  rejected_use(TRY_PUBLISH_SEEN "error.*keep raw pointers")
  rejected_use(SEND_REGION "error.*allocator has raw pointers")
  rejected_use(SEND_BLOCK "error.*send its whole region")
  rejected_use(SEND_VIRTUAL_BLOCK "error.*virtual functions cannot")
  if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    foreach(use KEEP_ROOT KEEP_AS KEEP_BYTES)
      rejected_use(${use} "Wdangling")
    endforeach()
  endif()

  varena_test(
    channels UNOPTIMISED
    SOURCES threading/shared/arrays_test.cpp
            threading/shared/keeping_test.cpp
            threading/shared/channels/bad_input_test.cpp
            threading/shared/channels/cost_test.cpp
            threading/shared/channels/damage_test.cpp
            threading/shared/channels/endings_test.cpp
            threading/shared/channels/failures_test.cpp
            threading/shared/channels/forwarding_test.cpp
            threading/shared/channels/full_arena_test.cpp
            threading/shared/channels/options_test.cpp
            threading/shared/channels/queue_test.cpp
            threading/shared/channels/reopening_test.cpp
            threading/shared/channels/round_trip_test.cpp
            threading/shared/channels/topic_test.cpp
            threading/shared/channels/waiting_test.cpp)

  varena_program(python_peer python/peer.cpp)
  target_link_libraries(python_peer PRIVATE varena::shared)
  set_target_properties(python_peer PROPERTIES EXCLUDE_FROM_ALL ON)

  varena_test(refusal ALONE UNOPTIMISED SOURCES threading/shared/refusal_test.cpp LINK varena::shared)

  # Single-stepping needs a real kernel, and a sanitizer multiplies the instructions.
  if(NOT VARENA_SANITIZER AND NOT CMAKE_CROSSCOMPILING)
    varena_test(channel_scale APART SOURCES threading/shared/channels/scale_test.cpp
                support/frozen_clock.cpp support/stepper.cpp LINK varena::shared)
    target_link_options(channel_scale_test PRIVATE LINKER:-z,now,--wrap=clock_gettime)
    varena_test(
      sweep APART SLOW
      SOURCES threading/shared/channels/claims_sweep_test.cpp
              threading/shared/channels/handover_sweep_test.cpp
              threading/shared/channels/sweep_test.cpp
              threading/shared/sweep_test.cpp
              threading/shared/upgrade_sweep_test.cpp
              support/frozen_clock.cpp
              support/stepper.cpp
      LINK varena::shared)
    target_link_options(sweep_test PRIVATE LINKER:-z,now,--wrap=clock_gettime
                        LINKER:--wrap=_ZNSt6chrono3_V212steady_clock3nowEv)
  endif()
endif()

if(VARENA_BUILD_CLI)
  varena_test(cli UNOPTIMISED SOURCES threading/cli_test.cpp LINK varena::shared nlohmann_json::nlohmann_json)
  add_dependencies(cli_test varena_cli)
  set_property(SOURCE threading/cli_test.cpp PROPERTY COMPILE_DEFINITIONS
                                                      VARENA_COMMAND="$<TARGET_FILE:varena_cli>")
endif()

# Debian's oneTBB is not built for ThreadSanitizer, which then reports races in correct code.
set(with_tbb ${VARENA_WITH_TBB})
set(stress_scenarios all)
if(VARENA_SANITIZER STREQUAL "thread")
  set(with_tbb OFF)
  set(stress_scenarios pool,heap,churn,budget,channels,shared)
endif()

if(NOT CMAKE_CROSSCOMPILING AND NOT VARENA_SANITIZER STREQUAL "thread")
  find_package(absl CONFIG REQUIRED)
  varena_test(libraries UNOPTIMISED SOURCES threading/libraries_test.cpp
              LINK absl::flat_hash_map absl::flat_hash_set nlohmann_json::nlohmann_json)
endif()

if(with_tbb)
  varena_test(tbb PAGES SOURCES threading/tbb_test.cpp LINK varena::tbb)
endif()

if(TARGET varena-stress)
  # The sanitizers have no slow suite.
  set(pace "")
  if(NOT VARENA_SANITIZER AND NOT VARENA_BUILD_DEMO AND NOT VARENA_BUILD_STRESS)
    set(pace SLOW)
    varena_slow_program(varena-stress)
    varena_slow_program(varena-demo)
  endif()
  varena_test(programs ${pace} ALONE UNOPTIMISED SOURCES stress_test.cpp $<$<BOOL:${with_tbb}>:docs/demo_test.cpp>
              LINK nlohmann_json::nlohmann_json)
  add_dependencies(programs_test varena-stress)
  set_property(SOURCE stress_test.cpp
               PROPERTY COMPILE_DEFINITIONS VARENA_STRESS="$<TARGET_FILE:varena-stress>"
                        VARENA_STRESS_SCENARIOS="${stress_scenarios}")
  if(with_tbb)
    add_dependencies(programs_test varena-demo)
    set_property(SOURCE docs/demo_test.cpp PROPERTY COMPILE_DEFINITIONS
                                                    VARENA_DEMO="$<TARGET_FILE:varena-demo>")
  endif()
endif()

if(with_tbb AND VARENA_WITH_SHARED)
  add_subdirectory(docs)
  varena_test(services UNOPTIMISED SOURCES docs/services_test.cpp LINK varena::shared)
  add_dependencies(services_test example_brighten example_camera example_client example_collector
                   example_inspect example_server)
  set_property(SOURCE docs/services_test.cpp
               PROPERTY COMPILE_DEFINITIONS VARENA_EXAMPLES="$<TARGET_FILE_DIR:example_camera>")
endif()
if(NOT CMAKE_CROSSCOMPILING AND NOT VARENA_SANITIZER STREQUAL "thread")
  add_subdirectory(tools)
endif()
if(NOT CMAKE_CROSSCOMPILING AND NOT VARENA_SANITIZER)
  add_subdirectory(model)
  add_subdirectory(adoption)
endif()
