#pragma once

#include <array>
#include <memory>
#include <string_view>

#include <pybind11/pybind11.h>

namespace varena::python {

namespace py = pybind11;

template <class T>
concept Boxed = std::move_constructible<T> && requires { std::string_view{T::python_name}; };

/// The Python type, and pybind11's caster, for a value that each message needs. `py::class_` would
/// enter each instance into a hash table and look the type up in each call, which adds a quarter to
/// the time of a small message.
template <Boxed T>
class Box {
public:
    /// Makes the type. `slot` is one more that it has.
    static Box define(py::module_& module, PyType_Slot slot = {}) {
        std::array slots{PyType_Slot{Py_tp_dealloc, reinterpret_cast<void*>(destroy)}, slot,
                         PyType_Slot{}};
        PyType_Spec spec{T::python_name, sizeof(Object), 0,
                         Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots.data()};
        python_type = reinterpret_cast<PyTypeObject*>(PyType_FromSpec(&spec));
        if (python_type == nullptr || PyModule_AddType(module.ptr(), python_type) != 0)
            throw py::error_already_set();
        return {};
    }

    Box& def(const char* method, auto function) {
        type().attr(method) = py::cpp_function{function, py::name{method}, py::is_method{type()}};
        return *this;
    }

    static T& in(PyObject* self) noexcept { return reinterpret_cast<Object*>(self)->value; }

    // What pybind11 asks of a caster.

    static constexpr auto name = py::detail::const_name("object");
    template <class U>
    using cast_op_type = py::detail::cast_op_type<U>;

    static py::handle cast(T&& value, py::return_value_policy, py::handle) {
        PyObject* const self = PyType_GenericAlloc(python_type, 0);
        if (self == nullptr) throw py::error_already_set();
        std::construct_at(&in(self), std::move(value));
        return self;
    }

    bool load(py::handle object, bool) noexcept {
        loaded_ = object.ptr();
        return Py_TYPE(loaded_) == python_type;
    }
    explicit operator T&() const noexcept { return in(loaded_); }
    explicit operator T*() const noexcept { return &in(loaded_); }

private:
    struct Object {
        PyObject head;
        T value;
    };

    static py::handle type() noexcept { return reinterpret_cast<PyObject*>(python_type); }

    static void destroy(PyObject* self) noexcept {
        std::destroy_at(&in(self));
        PyObject_Free(self);
        type().dec_ref();
    }

    static inline PyTypeObject* python_type = nullptr;
    PyObject* loaded_ = nullptr;
};

}  // namespace varena::python

template <varena::python::Boxed T>
class pybind11::detail::type_caster<T> : public varena::python::Box<T> {};
