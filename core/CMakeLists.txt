varena_library(
  core
  src/annotations.cpp
  src/borrowed_buffer.cpp
  src/bump_cursor.cpp
  src/copy_target.cpp
  src/double_stack_allocator.cpp
  src/errors.cpp
  src/exclusive_use.cpp
  src/frame_allocator.cpp
  src/greedy_stack_frame_allocator.cpp
  src/heap_allocator.cpp
  src/home.cpp
  src/ledger.cpp
  src/map/builder.cpp
  src/map/cells.cpp
  src/map/text.cpp
  src/map/to_html.cpp
  src/map/to_text.cpp
  src/misuse.cpp
  src/outer_growth.cpp
  src/page_allocator/inspection.cpp
  src/page_allocator/page_allocator.cpp
  src/page_allocator/page_table.cpp
  src/page_allocator/slabs.cpp
  src/page_bitmap.cpp
  src/pool_allocator.cpp
  src/segment_chain.cpp
  src/segment_header.cpp
  src/segment_tree.cpp
  src/stack_allocator.cpp)
# A test replaces this object with a checked one.
set_source_files_properties(src/annotations.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_definitions(varena_core PRIVATE VARENA_CHECKED=$<BOOL:${VARENA_CHECKED}>)

# The printer for gdb goes into the debug information of the user's program.
file(READ gdb/varena_gdb.py script HEX)
string(REGEX REPLACE "(..)" "0x\\1," script ${script})
file(CONFIGURE OUTPUT gdb_script.inc @ONLY CONTENT [[
asm(".pushsection .debug_gdb_scripts, \"MS\", %progbits, 1\n"
    ".byte 4\n.ascii \"varena_gdb.py\\n\"\n.byte @script@0\n.popsection");
]])
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS gdb/varena_gdb.py)
target_include_directories(varena_core PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
