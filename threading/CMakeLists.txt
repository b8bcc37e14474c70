varena_library(
  threading
  src/arenas/chain_growth.cpp
  src/arenas/frame_arenas.cpp
  src/arenas/free_lists.cpp
  src/arenas/scratch_memory.cpp
  src/arenas/segment_supply.cpp
  src/arenas/shared_finalizers.cpp
  src/heap/concurrent_heap.cpp
  src/heap/engine.cpp
  src/heap/heap_caches.cpp
  src/heap/heap_metadata.cpp
  src/heap/heap_runs.cpp
  src/heap/slab.cpp
  src/heap/slab_depot.cpp
  src/heap/slab_table.cpp
  src/pool/block_depot.cpp
  src/pool/block_store.cpp
  src/pool/concurrent_pool.cpp
  src/pool/pool_pages.cpp
  src/service/arena_service.cpp
  src/service/decay.cpp
  src/service/default_service.cpp
  src/service/idle_trimmer.cpp
  src/service/lease_heap.cpp
  src/service/idle_memory.cpp
  src/service/service_access.cpp
  src/store/granule_map.cpp
  src/store/holes.cpp
  src/store/idle_allowance.cpp
  src/store/page_store.cpp
  src/store/reservation.cpp
  src/threads/fork_safe_mutex.cpp
  src/threads/pulse.cpp
  src/threads/thread_index.cpp
  src/threads/thread_words.cpp)
target_include_directories(varena_threading PRIVATE src)
target_link_libraries(varena_threading PUBLIC varena::vm)

if(VARENA_WITH_TBB)
  add_library(varena_tbb INTERFACE)
  target_link_libraries(varena_tbb INTERFACE varena::threading TBB::tbb)
  varena_publish(tbb)
endif()

# SharedSegment belongs to the vm layer, but is compiled here, so that varena::vm needs no Boost.
if(VARENA_WITH_SHARED)
  varena_library(
    shared
    ../vm/src/platform/byte_lock.cpp
    ../vm/src/platform/descriptor.cpp
    ../vm/src/platform/event_flag.cpp
    ../vm/src/platform/remapping.cpp
    ../vm/src/platform/shared_file.cpp
    ../vm/src/platform/shared_mapping.cpp
    ../vm/src/platform/shared_names.cpp
    ../vm/src/shared_segment.cpp
    src/shared/allocation.cpp
    src/shared/attachment.cpp
    src/shared/channels/channel.cpp
    src/shared/channels/contents.cpp
    src/shared/channels/message.cpp
    src/shared/channels/channel_opening.cpp
    src/shared/channels/queue.cpp
    src/shared/channels/ready_fd.cpp
    src/shared/channels/sender.cpp
    src/shared/channels/shared_queue.cpp
    src/shared/channels/shared_topic.cpp
    src/shared/channels/staging.cpp
    src/shared/channels/subscriber.cpp
    src/shared/channels/topic.cpp
    src/shared/channels/users.cpp
    src/shared/format/channel_layout.cpp
    src/shared/format/header.cpp
    src/shared/format/image.cpp
    src/shared/hold.cpp
    src/shared/inspect/audit.cpp
    src/shared/inspect/channel_audit.cpp
    src/shared/inspect/channel_snapshot.cpp
    src/shared/inspect/channels.cpp
    src/shared/inspect/survey.cpp
    src/shared/keeping/backlog.cpp
    src/shared/keeping/heirs.cpp
    src/shared/keeping/keeper.cpp
    src/shared/keeping/loan.cpp
    src/shared/keeping/window.cpp
    src/shared/opening.cpp
    src/shared/protocol/blocks.cpp
    src/shared/protocol/chunks.cpp
    src/shared/protocol/idle_runs.cpp
    src/shared/protocol/kept_names.cpp
    src/shared/protocol/name_index.cpp
    src/shared/protocol/names.cpp
    src/shared/protocol/participants.cpp
    src/shared/protocol/reclaim.cpp
    src/shared/protocol/region_slots.cpp
    src/shared/protocol/run_search.cpp
    src/shared/protocol/slack.cpp
    src/shared/protocol/upgrade.cpp
    src/shared/region.cpp
    src/shared/shared_allocator.cpp
    src/shared/shared_arena.cpp
    src/shared/slab_cache.cpp
    src/shared/stored_array.cpp)
  target_include_directories(varena_shared PRIVATE src)
  target_link_libraries(varena_shared PUBLIC varena::threading $<BUILD_INTERFACE:${varena_boost}>)
endif()

if(VARENA_WITH_TBB AND VARENA_WITH_SHARED)
  add_library(varena_varena INTERFACE)
  target_link_libraries(varena_varena INTERFACE varena::tbb varena::shared)
  varena_publish(varena)
endif()

if(VARENA_BUILD_CLI)
  add_subdirectory(cli)
endif()
if(VARENA_BUILD_PYTHON)
  add_subdirectory(python)
endif()
