varena_library(
  threading
  src/arena_service.cpp
  src/fork_safe_mutex.cpp
  src/frame_arenas.cpp
  src/lease_heap.cpp
  src/pool/block_depot.cpp
  src/pool/block_store.cpp
  src/pool/concurrent_heap.cpp
  src/pool/concurrent_pool.cpp
  src/pool/pool_pages.cpp
  src/scratch.cpp
  src/thread_index.cpp)
target_link_libraries(varena_threading PUBLIC varena::vm)

if(VARENA_WITH_TBB)
  add_library(varena_tbb INTERFACE)
  target_link_libraries(varena_tbb INTERFACE varena::threading TBB::tbb)
  varena_publish(tbb)
endif()
