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

if(NOT VARENA_SANITIZER)
  varena_program(vectors_to_print vectors_to_print.cpp)
  target_compile_options(vectors_to_print PRIVATE -O0 -g)
  target_link_libraries(vectors_to_print PRIVATE varena::threading)
  find_program(GDB gdb REQUIRED)
  add_test(NAME Gdb.PrintsAVectorAsItDoesAStandardOne
           COMMAND ${GDB} -nx -batch -iex "add-auto-load-safe-path ${PROJECT_BINARY_DIR}" -ex "break show" -ex run
                   -ex "print rows" -ex "print *none" $<TARGET_FILE:vectors_to_print>)
  set(row "varena::Vector of length")
  set_tests_properties(Gdb.PrintsAVectorAsItDoesAStandardOne PROPERTIES PASS_REGULAR_EXPRESSION
                       "1 = ${row} 1, capacity 1 = {${row} 3, capacity 3 = {7, 7, 7}}.*2 = ${row} 0, capacity 0")
endif()
