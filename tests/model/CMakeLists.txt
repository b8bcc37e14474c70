find_path(RELACY_INCLUDE_DIR relacy/relacy.hpp REQUIRED)
varena_program(index_stack_model index_stack_model.cpp)
target_include_directories(index_stack_model SYSTEM PRIVATE ${RELACY_INCLUDE_DIR})
target_link_libraries(index_stack_model PRIVATE varena::threading)
# Relacy switches stacks with longjmp, which the fortified one refuses.
target_compile_options(index_stack_model PRIVATE -U_FORTIFY_SOURCE)
add_test(NAME IndexStack.OrderingsPassTheModelChecker COMMAND index_stack_model)
