#include "shared/keeping/loan.hpp"
#include "waiting.hpp"

namespace varena::python {
namespace {

using detail::shared::Loan;

/// A message until it is ended. It fails if it is dropped before.
class Received {
public:
    static constexpr auto python_name = "varena._native.Received";

    Received(const Queue& queue, Message message, Loan::Purpose purpose)
        : attempts_(message.attempts()),
          writable_(purpose == Loan::Purpose::keep),
          loan_(std::make_shared<Loan>(queue.keeper, std::move(message), purpose)) {}
    Received(Received&&) noexcept = default;
    ~Received() { end<&Message::fail>(); }

    [[nodiscard]] std::size_t attempts() const noexcept { return attempts_; }

    [[nodiscard]] py::list parts() const {
        if (loan_ == nullptr) {
            throw py::value_error(
                "varena: the job has ended; take job.value before, and keep that");
        }
        return parts_in({loan_, loan_->bytes(), writable_});
    }

    template <Loan::End How>
    void end() noexcept {
        if (loan_ != nullptr) Loan::end(std::move(loan_), How);
    }

private:
    std::size_t attempts_;
    bool writable_;
    std::shared_ptr<Loan> loan_;
};

bool put_block(Queue& queue, Block& block, double deadline) {
    return hand_over({queue.keeper.get(), &queue.shared, deadline}, block, [&](Kept& kept) {
        bool sent = false;
        const auto is_over = [&](Seconds length) {
            sent = queue.keeper->send(kept, queue.shared, length);
            return sent || queue.shared.closed();
        };
        if ((is_over({}) || wait_until(deadline, *queue.keeper, is_over)) && !sent) raise_closed();
        return sent;
    });
}

bool put(Queue& queue, const py::list& pieces, const py::list& arrays, double deadline) {
    Block block = store({queue.keeper.get(), &queue.shared, deadline}, pieces, arrays);
    return put_block(queue, block, deadline);
}

bool put_draft(Queue& queue, Block& draft, double deadline) {
    leave_room({queue.keeper.get(), &queue.shared, deadline},
               {draft.filled()->bytes().size(), true});
    return put_block(queue, draft, deadline);
}

std::optional<Received> receive(Queue& queue, bool keep, double deadline) {
    std::optional<Message> message = queue.shared.try_receive();
    const auto is_over = [&](Seconds length) {
        // `receive` returns early, and empty, when a closed queue has no more for this thread.
        const double end = now() + length.count();
        message = queue.shared.receive(length);
        return message || (queue.shared.closed() && (now() < end || queue.shared.finished()));
    };
    if (!message && !wait_until(deadline, *queue.keeper, is_over)) return std::nullopt;
    if (!message) raise_closed();
    return Received{queue, std::move(*message), keep ? Loan::Purpose::keep : Loan::Purpose::read};
}

std::optional<Received> receive_failed(Queue& queue) {
    std::optional<Message> message = queue.shared.try_receive_failed();
    if (!message) return std::nullopt;
    return Received{queue, std::move(*message), Loan::Purpose::read};
}

}  // namespace

void bind_queue(py::module_& module) {
    Box<Received>::define(module)
        .def("attempts", &Received::attempts)
        .def("parts", &Received::parts)
        .def("done", &Received::end<&Message::done>)
        .def("retry", &Received::end<&Message::retry>)
        .def("fail", &Received::end<&Message::fail>)
        .def("set_aside", &Received::end<&Message::set_aside>);
    Box<Queue>::define(module)
        .def("put", put)
        .def("put_draft", put_draft)
        .def("receive", receive)
        .def("receive_failed", receive_failed)
        .def("close", [](Queue& queue) { queue.shared.close(); })
        .def("closed", [](const Queue& queue) { return queue.shared.closed(); })
        .def("capacity", [](const Queue& queue) { return queue.shared.capacity(); })
        .def("finished", [](const Queue& queue) { return queue.shared.finished(); })
        .def("size", [](const Queue& queue) { return queue.shared.size(); })
        .def("failed", [](const Queue& queue) { return queue.shared.failed(); });
}

}  // namespace varena::python
