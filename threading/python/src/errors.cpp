#include <system_error>

#include "binding.hpp"

namespace varena::python {
namespace {

std::string with_advice(const OutOfMemory& error) {
    if (error.limit() != Limit::capacity) return error.what();
    return std::string{error.what()} +
           ". Each array from get(), a job or a draft takes room until it is dropped, also by the "
           "children that were forked meanwhile; "
           "Arena(capacity=...) makes a larger arena";
}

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

void raise_arena_full(const OutOfMemory& error) {
    set_error("ArenaFull", with_advice(error));
    throw py::error_already_set();
}

void raise_backlog(std::size_t capacity) {
    set_error("ArenaFull",
              "varena: the queue has jobs waiting, and one more would take the arena beyond three "
              "quarters of its capacity of " +
                  std::to_string(capacity) +
                  " bytes, or of the room on its tmpfs; Arena(capacity=...) makes a larger arena");
    throw py::error_already_set();
}

void translate_errors() {
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            std::rethrow_exception(std::move(thrown));
        } catch (const OutOfMemory& error) {
            PyErr_SetString(PyExc_MemoryError, with_advice(error).c_str());
        } catch (const std::system_error& error) {
            translate(error);
        }
    });
}

}  // namespace varena::python
