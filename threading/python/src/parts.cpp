// An object in a block: one stored array, or a pickle and then the arrays that it leaves out. The
// pickle is stored as an array too, whose type is "pickle+" and the number of those.

#include <charconv>
#include <list>

#include <varena/threading/detail/shared/stored_array.hpp>

#include "waiting.hpp"

namespace varena::python {
namespace {

using namespace detail::shared;

constexpr std::string_view pickle_type = "pickle+";

/// The memory of a Python object that has the buffer protocol.
class Source {
public:
    Source(std::string_view type, py::handle object) : type_(type) {
        if (PyObject_GetBuffer(object.ptr(), &view_, PyBUF_STRIDES) != 0)
            throw py::error_already_set();
    }
    Source(const Source&) = delete;
    Source& operator=(const Source&) = delete;
    ~Source() { PyBuffer_Release(&view_); }

    [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
        return {static_cast<const std::byte*>(view_.buf), static_cast<std::size_t>(view_.len)};
    }

    [[nodiscard]] ArrayLayout layout() const noexcept {
        return {type_,
                static_cast<std::size_t>(view_.itemsize),
                {reinterpret_cast<const std::size_t*>(view_.shape),
                 static_cast<std::size_t>(view_.ndim)}};
    }

    /// In row-major order. NumPy has the quick loops for what is strided.
    void copy_to(const std::shared_ptr<Kept>& block, std::span<std::byte> values) const {
        if (PyBuffer_IsContiguous(&view_, 'C') != 0) return copy_bytes(bytes(), values.data());
        const py::object gather = py::module_::import("varena._arrays").attr("gather");
        const py::tuple arguments =
            py::make_tuple(py::handle{view_.obj}, Memory{block, values, true});
        PyObject* result = nullptr;
        unless_exiting([&] { result = PyObject_CallObject(gather.ptr(), arguments.ptr()); });
        if (!py::reinterpret_steal<py::object>(result)) throw py::error_already_set();
    }

private:
    std::string_view type_;
    Py_buffer view_{};
};

py::tuple part_of(const Memory& block, const StoredArray& array) {
    const auto& [type, item_size, lengths] = array.layout;
    const py::tuple shape{lengths.size()};
    for (std::size_t axis = 0; axis != lengths.size(); ++axis) shape[axis] = lengths[axis];
    return py::make_tuple(py::bytes{type.data(), type.size()}, item_size, shape,
                          Memory{block.owner, array.values, block.writable});
}

Block make_draft(Keeper& keeper, std::string_view type, std::size_t item_size,
                 const std::vector<std::size_t>& shape, double deadline) {
    const ArrayLayout layout{type, item_size, shape};
    Block block{allocate({&keeper, nullptr, deadline}, stored_size(layout))};
    write_array_header(block.kept->bytes().data(), layout);
    return block;
}

Memory values_in(const Block& draft) {
    return {draft.filled(), read_array(draft.kept->bytes()).values, true};
}

int get_buffer(PyObject* self, Py_buffer* view, int flags) noexcept {
    const auto& [owner, bytes, writable] = Box<Memory>::in(self);
    return PyBuffer_FillInfo(view, self, bytes.data(), std::ssize(bytes), writable ? 0 : 1, flags);
}

}  // namespace

Block store(const Destination& to, const py::list& pieces, const py::list& arrays) {
    std::list<Source> stream;
    std::size_t length = 0;
    for (const py::handle piece : pieces) length += stream.emplace_back("", piece).bytes().size();
    const std::string type = std::string{pickle_type} + std::to_string(arrays.size());
    const ArrayLayout pickle{type, 1, {&length, 1}};
    std::size_t size = stream.empty() ? 0 : stored_size(pickle);
    std::list<Source> sources;
    for (const py::handle each : arrays) {
        const auto [array_type, object] = each.cast<std::pair<std::string_view, py::handle>>();
        size += stored_size(sources.emplace_back(array_type, object).layout());
        size = std::min(size, detail::max_request);
    }

    Block block{allocate(to, size)};
    std::byte* next = block.kept->bytes().data();
    const auto append = [&](const ArrayLayout& layout) {
        const StoredArray array = write_array_header(next, layout);
        next += array.bytes.size();
        return array.values;
    };
    std::byte* end = stream.empty() ? nullptr : append(pickle).data();
    for (const Source& piece : stream) {
        copy_bytes(piece.bytes(), end);
        end += piece.bytes().size();
    }
    for (const Source& source : sources) source.copy_to(block.kept, append(source.layout()));
    return block;
}

py::list parts_in(const Memory& block) {
    StoredArray array = read_array(block.bytes);
    std::size_t left = 0;
    if (const std::string_view type = array.layout.type; type.starts_with(pickle_type))
        std::from_chars(type.data() + pickle_type.size(), type.data() + type.size(), left);
    py::list parts;
    for (std::span<const std::byte> rest = block.bytes;; --left) {
        parts.append(part_of(block, array));
        if (left == 0) return parts;
        rest = rest.subspan(array.bytes.size());
        array = read_array(rest);
    }
}

void bind_parts(py::module_& module) {
    Box<Memory>::define(module, {Py_bf_getbuffer, reinterpret_cast<void*>(get_buffer)});
    Box<Block>::define(module).def("values", values_in);
    module.def("make_draft", make_draft);
}

}  // namespace varena::python
