#include <system_error>

#include "binding.hpp"

namespace varena::python {
namespace {

constexpr const char* advice_for_a_full_arena =
    ". Arrays from get() and draft() stay in the arena until they are dropped; Arena(capacity=...) "
    "makes a larger one";

/// The package defines the exceptions, so that they have types and docstrings.
void set_error(const char* type, const std::string& message) {
    PyErr_SetString(py::module_::import("varena._errors").attr(type).ptr(), message.c_str());
}

/// The library's advice, after the semicolon, names its C++ calls.
std::string with_advice(const std::system_error& error, const char* advice) {
    const std::string_view message = error.what();
    return std::string{message.substr(0, message.rfind(';'))} + "; " + advice;
}

void translate(const std::system_error& error) {
    if (error.code() == SharedError::closed) {
        set_error("Closed", with_advice(error,
                                        "queue(name, reopen=True) starts afresh once all its jobs "
                                        "are done, also those from failed_job()"));
    } else if (error.code() == SharedError::blocked) {
        set_error("Error", with_advice(error, "failed_job() takes them out"));
    } else if (error.code().category() == make_error_code(SharedError::foreign).category()) {
        set_error("Error", error.what());
    } else {
        PyErr_SetObject(PyExc_OSError, py::make_tuple(error.code().value(), error.what()).ptr());
    }
}

}  // namespace

void raise_closed() {
    set_error("Closed", "varena: the queue is closed");
    throw py::error_already_set();
}

void raise_arena_full(const Keeper& keeper, std::size_t size) {
    set_error("ArenaFull", "varena: the time ran out while the arena of " +
                               std::to_string(keeper.capacity()) + " bytes had no room for " +
                               std::to_string(size) + advice_for_a_full_arena);
    throw py::error_already_set();
}

void translate_errors() {
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            std::rethrow_exception(std::move(thrown));
        } catch (const OutOfMemory& error) {
            const char* advice = error.limit() == Limit::capacity ? advice_for_a_full_arena : "";
            PyErr_Format(PyExc_MemoryError, "%s%s", error.what(), advice);
        } catch (const std::system_error& error) {
            translate(error);
        }
    });
}

}  // namespace varena::python
