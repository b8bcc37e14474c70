find_path(RELACY_INCLUDE_DIR relacy/relacy.hpp REQUIRED)
foreach(model channel_model index_stack_model owned_stack_model)
  varena_program(${model} ${model}.cpp)
  target_include_directories(${model} SYSTEM PRIVATE ${RELACY_INCLUDE_DIR})
  target_link_libraries(${model} PRIVATE varena::threading)
  target_include_directories(${model} PRIVATE ${PROJECT_SOURCE_DIR}/threading/src)
  # Relacy switches stacks with longjmp, which the fortified one refuses.
  target_compile_options(${model} PRIVATE -U_FORTIFY_SOURCE)
  # It also replaces new and delete, but not the delete that takes a size.
  target_compile_options(${model} PRIVATE -fno-sized-deallocation)
endforeach()
add_test(NAME Channels.TheProtocolPassesTheModelCheckerWithDeaths COMMAND channel_model)
add_test(NAME IndexStack.OrderingsPassTheModelChecker COMMAND index_stack_model)
add_test(NAME OwnedStack.TheHandshakeWithTrimPassesTheModelChecker COMMAND owned_stack_model)
