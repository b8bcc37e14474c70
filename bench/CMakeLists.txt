add_subdirectory(workloads)

if(VARENA_BUILD_STRESS OR VARENA_BUILD_TESTS)
  varena_program(varena-stress stress/channels.cpp stress/chaos.cpp
                 stress/drift.cpp stress/extent.cpp stress/harness.cpp stress/main.cpp
                 stress/processes.cpp stress/tasks.cpp stress/threads.cpp)
  set_source_files_properties(stress/main.cpp PROPERTIES COMPILE_OPTIONS -O0)  # It only watches.
  target_include_directories(varena-stress PRIVATE .)
  target_link_libraries(varena-stress PRIVATE varena::varena CLI11::CLI11 fmt::fmt
                                              nlohmann_json::nlohmann_json)
endif()

if(VARENA_BUILD_BENCH)
  add_subdirectory(speed)
endif()
