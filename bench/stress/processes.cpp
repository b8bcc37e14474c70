// Processes on one shared arena, which are killed, stopped and restarted at random.

#include "chaos.hpp"
#include "common/process.hpp"

namespace varena::stress {
namespace {

constexpr std::size_t threads_per_process = 2;
constexpr std::size_t name_count = 8;
constexpr std::size_t pages_per_document = 16;

/// Handles on offer. One that is read half written is merely stale.
using Mailboxes = std::array<std::array<Counter, 2>, 256>;

/// The offsets of its blocks.
using Document = std::array<std::size_t, pages_per_document>;

class Participant {
public:
    Participant(const Run& run, const SharedArena& arena, Mailboxes& mail, Worker& worker)
        : run_(&run), arena_(arena), mail_(&mail), worker_(&worker) {}

    /// One region's life.
    void work() {
        Region region = arena_.make_region();
        std::array<Marked, 128> held{};
        for (std::size_t turns = worker_->below(3000); turns != 0; --turns) {
            Marked& place = held[worker_->below(held.size())];
            worker_->release(region, place);
            place = worker_->one_in(4) ? trade(region) : worker_->allocate(region, size());
            if (worker_->one_in(300)) publish();
            if (worker_->one_in(100)) read();
        }
        for (const Marked& block : held) worker_->verify(block);
        if (worker_->one_in(10)) arena_.unpublish(name());
        if (worker_->one_in(20)) arena_.trim();
    }

private:
    std::size_t size() { return worker_->size_up_to(worker_->one_in(100) ? 512_KiB : 2_KiB); }
    std::string name() { return std::to_string(worker_->below(name_count)); }

    /// Takes a block that is on offer, and offers one. What nobody takes goes with its region.
    Marked trade(Region& region) {
        auto& [place, proof] = (*mail_)[worker_->below(mail_->size())];
        void* taken = region.adopt({place, proof});
        const Handle offer = arena_.handle_of(worker_->allocate(region, size()).block);
        place = offer.place;
        proof = offer.proof;
        return taken != nullptr ? Marked::found_at(taken) : Marked{};
    }

    void publish() {
        Region draft = arena_.make_region();
        Document& document = *draft.make<Document>();
        for (std::size_t& page : document)
            page = arena_.offset_of(worker_->allocate(draft, size()).block);
        draft.publish(name(), &document);
    }

    void read() {
        const std::optional<Region> found = arena_.find(name());
        if (!found) return;
        for (const std::size_t page : *found->root<Document>()) {
            run_->expect(found->owns(arena_.at(page)), "a published region lost a block");
            worker_->verify(Marked::found_at(arena_.at(page)));
        }
    }

    const Run* run_;
    SharedArena arena_;
    Mailboxes* mail_;
    Worker* worker_;
};

}  // namespace

void shared_crashes(const Run& run) {
    SharedArena arena = SharedArena::create_anonymous(
        {.capacity = 64_GiB, .max_participants = 2 * run.processes + 8, .max_regions = 4095});
    const bench::Shared<Mailboxes> mail;
    Chaos chaos{run, arena,
                [&](const SharedArena& own, std::uint32_t /*number*/, std::uint64_t seed) {
                    const auto work = [&](Worker& worker) {
                        for (Participant participant{run, own, *mail, worker};;) participant.work();
                    };
                    on_workers(run, threads_per_process, work, seed);
                }};
    while (run.going() && !run.board->failed) chaos.strike();
    chaos.kill_all();
    expect_nothing_leaked(run, arena);
}

}  // namespace varena::stress
