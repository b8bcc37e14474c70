#include "shared/protocol/upgrade.hpp"

#include <cerrno>
#include <system_error>

#include "shared/protocol/participants.hpp"
#include "shared/protocol/room.hpp"

namespace varena::detail::shared {

void upgrade(const Image& image) {
    std::uint32_t stored = image.format();
    if (stored >= format_version) return;
    std::string pids;
    for (std::size_t id = 1; id <= image.identity().max_participants; ++id) {
        if (is_alive(image, id))
            pids += (pids.empty() ? "pid " : ", pid ") + std::to_string(image.participant(id).pid);
    }
    // A program of the present format locks its seat only after the number has been written.
    if (!pids.empty() && image.format() == stored) {
        throw std::system_error(EBUSY, std::generic_category(),
                                "varena: " + image.file().label() + " has format " +
                                    std::to_string(stored) +
                                    ", and cannot be upgraded while a program with an older "
                                    "varena is attached (" +
                                    pids + ")");
    }
    doubt_hints(image);  // Not every writer of format 1 kept them.
    image.format().compare_exchange_strong(stored, format_version);
}

}  // namespace varena::detail::shared
