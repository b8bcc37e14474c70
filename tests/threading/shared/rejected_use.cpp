// Is only compiled, with each USE that must not compile, or that Clang must warn of.

#include <string>

#include <varena/threading/shared_queue.hpp>
#include <varena/threading/shared_topic.hpp>

#include "containers.hpp"

namespace varena::test {

struct Shape {
    virtual void draw() const {}
};
struct Named {
    int id;
    std::string name;
};
using Flags = std::vector<bool, SharedAllocator<bool>>;

Message next_message();

void use(SharedArena& arena, Region& draft, SharedQueue& jobs, SharedTopic& news) {
#if defined(PUBLISH)
    draft.publish("it", draft.make<Shape>());
#elif defined(TRY_PUBLISH)
    draft.try_publish("it", draft.make<Named>());
#elif defined(TRY_PUBLISH_SEEN)
    draft.try_publish("it", draft.make<Flags>(), draft);
#elif defined(SEND_REGION)
    news.send(draft, draft.make<std::string>());
#elif defined(SEND_BLOCK)
    jobs.send(draft.make<Ints>(), sizeof(Ints));
#elif defined(SEND_VIRTUAL_BLOCK)
    jobs.send(draft.make<Shape>(), sizeof(Shape));
#elif defined(KEEP_ROOT)
    const int* kept = arena.make_region().root<int>();
#elif defined(KEEP_AS)
    const int* kept = next_message().as<int>();
#elif defined(KEEP_BYTES)
    const std::span<const std::byte> kept = next_message().bytes();
#else
    draft.publish("it", static_cast<void*>(draft.make<Named>()));
    jobs.send(draft, draft.make<Ints>());
    news.send(draft.make<int>(*arena.make_region().root<int>()), sizeof(int));
#endif
}

}  // namespace varena::test
