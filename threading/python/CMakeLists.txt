find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.10 CONFIG REQUIRED)

pybind11_add_module(varena_python NO_EXTRAS src/arena.cpp src/blocks.cpp src/errors.cpp src/module.cpp
                    src/parts.cpp src/queue.cpp)
varena_own_target(varena_python)
set_target_properties(varena_python PROPERTIES OUTPUT_NAME _native)
target_include_directories(varena_python PRIVATE ../src)
target_link_libraries(varena_python PRIVATE varena::shared)
target_link_options(varena_python PRIVATE LINKER:--exclude-libs,ALL)
