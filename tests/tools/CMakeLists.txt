# user_bugs_test(<name>) builds without the precompiled header, whose flags differ.
function(user_bugs_test name)
  varena_program(${name} user_bugs_test.cpp ${ARGN})
  target_include_directories(${name} PRIVATE ..)
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE varena::threading GTest::gmock_main)
endfunction()

# In a build without a sanitizer, this is an application with ASan over a varena without it.
user_bugs_test(user_bugs_asan)
target_compile_options(user_bugs_asan PRIVATE -fsanitize=address)
target_link_options(user_bugs_asan PRIVATE -fsanitize=address)
add_test(NAME UserBugs.AddressSanitizerReportsThem COMMAND user_bugs_asan)
set_tests_properties(UserBugs.AddressSanitizerReportsThem PROPERTIES ENVIRONMENT
                                                                     ASAN_OPTIONS=symbolize=0)

if(NOT VARENA_SANITIZER)
  # This file is all that VARENA_CHECKED changes, so with its own copy the program is a checked one.
  user_bugs_test(user_bugs_valgrind ${PROJECT_SOURCE_DIR}/core/src/annotations.cpp)
  target_compile_definitions(user_bugs_valgrind PRIVATE VARENA_CHECKED=1)
  find_program(VALGRIND valgrind REQUIRED)
  add_test(NAME UserBugs.ValgrindReportsThem COMMAND ${VALGRIND} -q $<TARGET_FILE:user_bugs_valgrind>)
endif()
