// Answers requests in a Boost.Asio loop, beside a timer and a handler for SIGTERM.

#include <csignal>
#include <iostream>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <unistd.h>

#include "service.hpp"

namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using boost::system::error_code;

class Server {
public:
    Server(asio::io_context& loop, const char* arena)
        : arena_(varena::SharedArena::open_or_create(arena)),
          requests_(service::open_requests(arena_)),
          ready_(loop, dup(requests_.ready_fd())),  // Asio closes the descriptor that it is given.
          timer_(loop) {
        await_requests();
        report_later();
    }

private:
    void await_requests() {
        ready_.async_wait(asio::posix::descriptor_base::wait_read, [this](error_code error) {
            if (error) return;
            // A few at a time, so that a flood does not starve the timer.
            for (int turn = 0; turn != 64; ++turn) {
                std::optional<varena::Message> request = requests_.try_receive();
                if (!request) break;
                answer(*request->as<service::Request>());
            }
            if (!requests_.finished()) await_requests();
        });
    }

    void answer(const service::Request& request) {
        const service::Reply reply{request.number, request.number * request.number};
        try {
            // It never waits, since a client that does not read must not hold up the others.
            varena::SharedQueue::open(arena_, service::replies_of(request.client))
                .send_copy(std::as_bytes(std::span{&reply, 1}), 0s);
            ++answered_;
        } catch (const std::system_error& error) {
            if (error.code() != std::errc::no_such_file_or_directory) throw;  // Else it has left.
        }
    }

    void report_later() {
        timer_.expires_after(100ms);
        timer_.async_wait([this](error_code error) {
            if (error) return;
            std::cout << "answered " << answered_ << '\n' << std::flush;
            report_later();
        });
    }

    varena::SharedArena arena_;
    varena::SharedQueue requests_;
    asio::posix::stream_descriptor ready_;
    asio::steady_timer timer_;
    std::uint64_t answered_ = 0;
};

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 2) {
        std::cerr << "Usage: " << argv[0] << " ARENA\n";
        return 2;
    }
    asio::io_context loop;
    asio::signal_set signals{loop, SIGTERM, SIGINT};
    signals.async_wait([&](error_code /*error*/, int /*signal*/) { loop.stop(); });
    Server server{loop, argv[1]};
    loop.run();
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
