#include "libraries.hpp"

#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include <jansson.h>
#include <lua5.4/lua.hpp>
#include <sqlite3.h>

namespace varena::bench {
namespace {

void expect(bool condition, const char* otherwise) {
    if (!condition) throw std::runtime_error(otherwise);
}

// Short-lived trees beside one that stays, strings, closures, and tables that grow.
constexpr const char* script = R"(
local function tree(depth)
    if depth == 0 then return {} end
    return {tree(depth - 1), tree(depth - 1)}
end
local function size(node) return node[1] and 1 + size(node[1]) + size(node[2]) or 1 end

local kept, total = tree(16), 0
for _ = 1, 100 do total = total + size(tree(10)) end

local records = {}
for i = 1, 100000 do
    local name = "user" .. i .. ("x"):rep(i % 60)
    local scores = {}
    for j = 1, i % 12 do scores[j] = j end
    records[i % 20000 + 1] = {name = name, scores = scores, greet = function() return name end}
end
return total + size(kept) + #records
)";

constexpr const char* statements = R"(
create table visit(id integer primary key, page text, visitor integer, note text);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 60000)
    insert into visit select i, '/page/' || (i * 7919 % 5000), i % 977, printf('%.*c', i % 400, 'x') from n;
create index by_page on visit(page);
update visit set note = upper(note) || page where id % 3 = 0;
select page, length(group_concat(note)) from visit group by page;
)";

}  // namespace

void run_lua(const Hooks& hooks) {
    const std::unique_ptr<lua_State, void (*)(lua_State*)> lua{lua_newstate(hooks.lua, nullptr),
                                                               lua_close};
    luaL_openlibs(lua.get());
    expect(luaL_loadstring(lua.get(), script) == LUA_OK &&
               lua_pcall(lua.get(), 0, 1, 0) == LUA_OK &&
               lua_tointeger(lua.get(), -1) == 100 * 2047 + 131'071 + 20'000,
           "the Lua script gave a wrong result");
}

void run_sqlite(const Hooks& hooks) {
    const sqlite3_mem_methods methods{hooks.sqlite_allocate,
                                      hooks.free,
                                      hooks.sqlite_reallocate,
                                      hooks.sqlite_size,
                                      [](int size) { return (size + 7) & ~7; },
                                      [](void*) { return SQLITE_OK; },
                                      [](void*) {},
                                      nullptr};
    // Its own statistics would put a lock around every call.
    expect(sqlite3_config(SQLITE_CONFIG_MALLOC, &methods) == SQLITE_OK &&
               sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0) == SQLITE_OK,
           "SQLite did not take the hooks");
    sqlite3* database = nullptr;
    expect(sqlite3_open(":memory:", &database) == SQLITE_OK, "SQLite could not open a database");
    int rows = 0;
    const auto execute = [&](const char* sql) {
        const auto count_row = [](void* count, int, char**, char**) {
            return ++*static_cast<int*>(count), 0;
        };
        expect(sqlite3_exec(database, sql, count_row, &rows, nullptr) == SQLITE_OK,
               "a statement failed");
    };
    execute(statements);
    for (int page = 0; page != 5000; ++page) {
        execute(("select count(*), max(visitor) from visit where page = '/page/" +
                 std::to_string(page) + "'")
                    .c_str());
    }
    sqlite3_close(database);
    sqlite3_shutdown();
    expect(rows == 10'000, "SQLite gave a wrong number of rows");
}

void run_jansson(const Hooks& hooks) {
    json_set_alloc_funcs(hooks.allocate, hooks.free);
    json_object_seed(1);
    std::vector<json_t*> kept(10'000);
    for (std::size_t index = 0; index != 2 * kept.size(); ++index) {
        const auto number = static_cast<int>(index);
        json_t* made = json_pack("{s:i, s:s, s:[i,i,i], s:{s:s, s:b}}", "id", number, "name",
                                 std::string(index % 100, 'n').c_str(), "scores", 1, 2, number,
                                 "address", "city", "Lyon", "verified", 1);
        char* text = json_dumps(made, JSON_COMPACT);
        json_t* parsed = json_loads(text, 0, nullptr);
        expect(json_equal(made, parsed) != 0, "Jansson read another document than it wrote");
        hooks.free(text);
        json_decref(made);
        json_decref(std::exchange(kept[index * 7919 % kept.size()], parsed));
    }
    for (json_t* document : kept) json_decref(document);
}

}  // namespace varena::bench
