# The script builds varena afresh, and user programs against it, outside the checkout.
if(VARENA_WITH_TBB AND VARENA_BUILD_CLI)
  foreach(way headers installed packaged subproject)
    add_test(NAME Adoption.${way} COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/adopt.sh ${way})
  endforeach()
  add_test(NAME Adoption.plugins COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/plugins.sh)
  varena_program(present_worker EXCLUDE_FROM_ALL versions/worker.cpp)
  target_compile_definitions(present_worker PRIVATE PRESENT)
  target_link_libraries(present_worker PRIVATE varena::shared)
  add_test(NAME Adoption.versions COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/versions.sh
                                          $<TARGET_FILE:present_worker>)
  set_tests_properties(Adoption.versions PROPERTIES SKIP_RETURN_CODE 77)
  get_directory_property(all TESTS)
  set_tests_properties(${all} PROPERTIES ENVIRONMENT CXX=${CMAKE_CXX_COMPILER} TIMEOUT 900
                                         LABELS adoption)

  # Built here only for the warnings and the linter.
  add_library(adoption_sources OBJECT EXCLUDE_FROM_ALL plugins/host.cpp plugins/plugin.cpp
                                                       user/engine.cpp user/everything.cpp user/plugin.cpp)
  varena_own_target(adoption_sources)
  set_target_properties(adoption_sources PROPERTIES UNITY_BUILD OFF)
  add_dependencies(adoption_sources present_worker)
  target_link_libraries(adoption_sources PRIVATE varena::varena)
endif()
