// Calls the functions of a library for test_other_compilers.py, which cannot load an Arm one.
//
// A request is a name, a count, and for each argument a kind and a word. A buffer's word is its
// size, and its bytes follow. The reply is the result, and then each buffer as the call left it.
#include <dlfcn.h>

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <vector>

enum Kind { kInteger, kDouble, kBuffer };

std::int64_t word() {
  std::int64_t value = 0;
  std::fread(&value, sizeof value, 1, stdin);
  return value;
}

// Arm passes eight integers and eight doubles in separate registers, so one signature fits all.
template <class Result>
void call(void* function, const std::int64_t* i, const double* d) {
  const Result result = reinterpret_cast<Result (*)(...)>(function)(
      i[0], i[1], i[2], i[3], i[4], i[5], i[6], i[7], d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7]);
  std::fwrite(&result, sizeof result, 1, stdout);
}

int main(int, char** arguments) {
  void* library = dlopen(arguments[1], RTLD_NOW);
  if (!library) return std::fputs(dlerror(), stderr), 1;
  for (char name[64]; std::fread(name, sizeof name, 1, stdin); std::fflush(stdout)) {
    const std::int64_t returns = word(), count = word();
    std::int64_t integers[8] = {}, *integer = integers;
    double doubles[8] = {}, *real = doubles;
    std::vector<std::vector<char>> buffers;
    for (int j = 0; j < count; ++j) {
      const std::int64_t kind = word(), value = word();
      if (kind == kDouble) std::memcpy(real++, &value, sizeof value);
      if (kind == kInteger) *integer++ = value;
      if (kind == kBuffer) {
        char* bytes = buffers.emplace_back(value).data();
        std::fread(bytes, 1, value, stdin);
        *integer++ = reinterpret_cast<std::int64_t>(bytes);
      }
    }
    (returns == kDouble ? call<double> : call<std::int64_t>)(dlsym(library, name), integers, doubles);
    for (const auto& buffer : buffers) std::fwrite(buffer.data(), 1, buffer.size(), stdout);
  }
}
