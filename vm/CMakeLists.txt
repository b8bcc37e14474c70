varena_library(
  vm
  src/density_watch.cpp
  src/platform/clock.cpp
  src/platform/copies.cpp
  src/platform/memory.cpp
  src/platform/process.cpp
  src/platform/threads.cpp
  src/segment.cpp
  src/vm_stack_frame_allocator.cpp
  src/writable_prefix.cpp)
target_link_libraries(varena_vm PUBLIC varena::core Threads::Threads ${CMAKE_DL_LIBS})
