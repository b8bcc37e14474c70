# The programs that the demo, the examples and the stress program run.
add_library(varena_workloads INTERFACE)
target_include_directories(varena_workloads INTERFACE .)
target_link_libraries(varena_workloads INTERFACE varena::tbb)
