// What the device saw, appended to the file that `log=` names as one JSON object a line.
#pragma once

#include <fstream>
#include <initializer_list>
#include <iomanip>
#include <string>
#include <utility>

class Journal {
public:
    using Fields = std::initializer_list<std::pair<const char*, double>>;

    explicit Journal(const std::string& path) {
        if (!path.empty()) file.open(path, std::ios::app);
        file << std::setprecision(17);
    }

    void note(const char* event, const std::string& what, Fields fields = {}) {
        if (!file.is_open()) return;
        file << "{\"event\": " << std::quoted(event) << ", \"what\": " << std::quoted(what);
        for (const auto& [name, value] : fields) file << ", " << std::quoted(name) << ": " << value;
        file << "}" << std::endl;
    }

    void violation(const std::string& rule) { note("violation", rule); }

private:
    std::ofstream file;
};
