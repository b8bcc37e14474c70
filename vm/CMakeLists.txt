varena_library(vm src/density_watch.cpp src/platform/memory.cpp src/platform/threads.cpp src/segment.cpp
               src/vm_stack_frame_allocator.cpp)
target_link_libraries(varena_vm PUBLIC varena::core Threads::Threads)
