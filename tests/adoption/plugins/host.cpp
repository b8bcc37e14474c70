// host pair local|global FIRST SECOND    Two plugins work side by side, on each other's allocators.
// host reload PLUGIN                     One is loaded and unloaded a thousand times.
// host exit PLUGIN                       The program ends while a thread is at work in one.

#include <barrier>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <functional>
#include <future>
#include <set>
#include <source_location>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include <dlfcn.h>
#include <malloc.h>
#include <sys/wait.h>
#include <unistd.h>

#include "plugin.hpp"

namespace {

void check(bool holds, std::source_location where = std::source_location::current()) {
    if (holds) return;
    std::fprintf(stderr, "the check in line %u failed\n", where.line());
    std::abort();
}

struct Plugin {
    Plugin(const char* file, int scope) : path(file), handle(dlopen(file, RTLD_NOW | scope)) {
        if (handle == nullptr) std::fprintf(stderr, "%s\n", dlerror());
        check(handle != nullptr);
        calls = *static_cast<const Calls*>(dlsym(handle, "calls"));
    }

    /// Whether it has really gone.
    [[nodiscard]] bool unload() const {
        return dlclose(handle) == 0 && dlopen(path, RTLD_NOW | RTLD_NOLOAD) == nullptr;
    }

    const char* path;
    void* handle;
    Calls calls{};
};

void check_fork(const std::function<void()>& in_child = [] {}) {
    const pid_t child = fork();
    if (child == 0) {
        in_child();
        _exit(0);
    }
    int status = -1;
    check(waitpid(child, &status, 0) == child && status == 0);
}

void pair(const Plugin& first, const Plugin& second) {
    Allocators* shared = first.calls.make();
    std::barrier all_numbered{2};
    const auto work = [&](const Calls& own, const Calls& other, char colour) {
        const std::size_t number = own.thread_number();
        all_numbered.arrive_and_wait();
        check(own.use_defaults(colour, 50'000) && own.use(*shared, colour, 10'000));
        other.end_scratch(own.open_scratch());
        check(other.use(*shared, colour, 1000));
        const std::set numbers{number, other.thread_number()};
        all_numbered.arrive_and_wait();
        return numbers;
    };
    auto one = std::async(std::launch::async, work, first.calls, second.calls, 1);
    const std::set<std::size_t> others = work(second.calls, first.calls, 2);
    for (const std::size_t number : one.get()) check(!others.contains(number));
    check_fork();
    check(second.calls.end(shared));

    // A child's first use of an arena makes it a participant, in whichever copy.
    shared = first.calls.make();
    check_fork([&] {
        check(second.calls.use(*shared, 3, 10) && dlclose(second.handle) == 0);
        check(first.calls.end(shared));
    });

    // What the second plugin has touched goes on without it, on a thread that outlives it.
    std::async(std::launch::async, [&] {
        check(second.calls.use(*shared, 3, 10) && second.calls.use_defaults(3, 10));
        second.calls.trim();
        check(dlclose(second.handle) == 0);
        check(first.calls.use(*shared, 3, 10) && first.calls.use_defaults(3, 10));
    }).get();
    check_fork();
    check(first.calls.use(*shared, 4, 10) && first.calls.end(shared));
}

struct Footprint {
    Footprint() {
        std::ifstream{"/proc/self/statm"} >> pages;
        descriptors = std::distance(std::filesystem::directory_iterator{"/proc/self/fd"}, {});
    }

    std::size_t heap = mallinfo2().uordblks;
    std::size_t pages = 0;
    std::ptrdiff_t descriptors = 0;
};

void reload(const char* path) {
    mallopt(M_ARENA_MAX, 1);
    constexpr int loads = 1000;
    std::barrier turn{2};
    Calls calls{};
    const auto work = [&] {
        Allocators* all = calls.make();
        check(calls.use_defaults(1, 10) && calls.use(*all, 1, 10) && calls.end(all));
        check(calls.thread_number() < 10);
    };
    const std::jthread survivor{[&] {
        for (int load = 0; load != loads; ++load) {
            turn.arrive_and_wait();
            work();
            turn.arrive_and_wait();
        }
        turn.arrive_and_wait();
    }};
    Footprint early;
    for (int load = 0; load != loads; ++load) {
        const Plugin plugin{path, RTLD_LOCAL};
        calls = plugin.calls;
        work();
        turn.arrive_and_wait();
        turn.arrive_and_wait();
        check(plugin.unload());
        if (load == 100) early = {};
    }
    const Footprint late;
    turn.arrive_and_wait();
    // Less than the smallest block, or a tenth of a page, for each load.
    check(late.heap < early.heap + 8 * loads);
    check(late.pages < early.pages + loads / 10 && late.descriptors == early.descriptors);
    check_fork();
}

void exit_during_work(const Plugin& plugin) {
    check(plugin.calls.use_defaults(1, 1));
    std::thread{[calls = plugin.calls] { check(calls.use_defaults(2, -1)); }}.detach();
    usleep(20'000);
}

}  // namespace

int main(int count, char** arguments) {  // NOLINT(bugprone-exception-escape)
    const std::vector<std::string> words(arguments, arguments + count);
    if (words.at(1) == "pair") {
        const int scope = words.at(2) == "global" ? RTLD_GLOBAL : RTLD_LOCAL;
        const Plugin first{words.at(3).c_str(), scope};
        static const auto trim = first.calls.trim;
        check(pthread_atfork(trim, trim, trim) == 0);
        pair(first, Plugin{words.at(4).c_str(), scope});
    } else if (words.at(1) == "reload") {
        reload(words.at(2).c_str());
    } else {
        exit_during_work(Plugin{words.at(2).c_str(), RTLD_LOCAL});
    }
}
