# The script builds varena afresh, and user programs against it, outside the checkout.
if(VARENA_WITH_TBB AND VARENA_BUILD_CLI)
  foreach(way headers warnings installed packaged subproject python released_manual)
    add_test(NAME Adoption.${way} COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/adopt.sh ${way})
  endforeach()
  add_test(NAME Adoption.plugins COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/plugins.sh)
  set_tests_properties(Adoption.released_manual PROPERTIES SKIP_RETURN_CODE 77)
  get_directory_property(all TESTS)
  set_tests_properties(${all} PROPERTIES ENVIRONMENT CXX=${CMAKE_CXX_COMPILER} TIMEOUT 900
                                         LABELS adoption)

  # Built here only for the warnings and the linter.
  add_library(adoption_sources OBJECT EXCLUDE_FROM_ALL plugins/host.cpp plugins/plugin.cpp
                                                       user/engine.cpp user/everything.cpp user/plugin.cpp)
  varena_own_target(adoption_sources)
  set_target_properties(adoption_sources PROPERTIES UNITY_BUILD OFF)
  target_link_libraries(adoption_sources PRIVATE varena::varena)
endif()
