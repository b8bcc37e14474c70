varena_program(varena_cli inspect.cpp main.cpp manage.cpp output.cpp size.cpp stat.cpp stat_channels.cpp)
set_target_properties(varena_cli PROPERTIES OUTPUT_NAME varena)
# Parsing arguments is not worth the time that it takes to optimise.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)
target_include_directories(varena_cli PRIVATE ../src)
target_compile_definitions(varena_cli PRIVATE VARENA_VERSION="${PROJECT_VERSION}")
target_link_libraries(varena_cli PRIVATE varena::shared CLI11::CLI11 fmt::fmt
                                         nlohmann_json::nlohmann_json)
