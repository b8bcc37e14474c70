# The programs that the demo and the examples run on varena, and the benchmarks on every allocator.
add_library(varena_workloads INTERFACE)
target_include_directories(varena_workloads INTERFACE .)
target_link_libraries(varena_workloads INTERFACE varena::tbb)
