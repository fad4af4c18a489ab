// All that differs between operating systems, for the kernel and the program that loads it.
//
// A path is the bytes of Python's os.fsencode, which on Windows are UTF-8.
#pragma once

#include <cstdio>
#include <stdexcept>
#include <string>

#ifdef _WIN32
// These agree with windows.h, whose macros would take such names as `near`, `min` and `ERROR`.
struct HINSTANCE__;
extern "C" {
__declspec(dllimport) HINSTANCE__* LoadLibraryW(const wchar_t*);
__declspec(dllimport) long long (*GetProcAddress(HINSTANCE__*, const char*))();
__declspec(dllimport) unsigned long GetLastError();
__declspec(dllimport) int MultiByteToWideChar(unsigned, unsigned long, const char*, int, wchar_t*,
                                              int);
}
#else
#include <dlfcn.h>
#endif

namespace quinn {

#ifdef _WIN32

inline std::wstring wide(const std::string& path) {
  constexpr unsigned kUtf8 = 65001;
  std::wstring text(path.size(), 0);
  text.resize(MultiByteToWideChar(kUtf8, 0, path.data(), path.size(), text.data(), text.size()));
  return text;
}

inline std::FILE* open_to_read(const std::string& path) {
  // N keeps the file from the samplers that other threads start.
  return _wfopen(wide(path).c_str(), L"rbN");
}

inline void* load(const std::string& library, const char* name) {
  HINSTANCE__* handle = LoadLibraryW(wide(library).c_str());
  return handle ? reinterpret_cast<void*>(GetProcAddress(handle, name)) : nullptr;
}

inline std::string load_failure() { return "Windows error " + std::to_string(GetLastError()); }

#else

inline std::FILE* open_to_read(const std::string& path) { return std::fopen(path.c_str(), "rb"); }

inline void* load(const std::string& library, const char* name) {
  void* handle = dlopen(library.c_str(), RTLD_NOW);
  return handle ? dlsym(handle, name) : nullptr;
}

inline std::string load_failure() { return dlerror(); }

#endif

// Returns a function of a library, which then stays loaded.
template <class Function>
Function* function_in(const std::string& library, const char* name) {
  if (void* found = load(library, name)) return reinterpret_cast<Function*>(found);
  throw std::runtime_error("cannot load the kernel: " + load_failure());
}

}  // namespace quinn
