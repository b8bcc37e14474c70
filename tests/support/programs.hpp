#pragma once

#include <filesystem>
#include <string>
#include <vector>

/// Running the project's programs as a user does.
namespace varena::test {

struct Outcome {
    int status;  ///< The exit status, or 128 plus the signal.
    std::string out;
    std::string err;
};

/// The first word is looked up in PATH.
Outcome run_program(const std::vector<std::string>& words);

std::string read_file(const std::filesystem::path& path);
void write_file(const std::filesystem::path& path, std::string_view bytes);

/// A name that no other test uses. Whatever has it in `directory` is removed at the end.
class TempName {
public:
    explicit TempName(const std::string& suffix = {},
                      const std::filesystem::path& directory = "/dev/shm");
    TempName(const TempName&) = delete;
    TempName& operator=(const TempName&) = delete;
    ~TempName();

    operator std::string_view() const { return name_; }
    [[nodiscard]] const std::string& str() const { return name_; }
    [[nodiscard]] const std::filesystem::path& path() const { return path_; }

private:
    std::string name_;
    std::filesystem::path path_;
};

}  // namespace varena::test
