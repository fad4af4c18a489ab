// Defines the two functions that fused.stan declares, by calling the kernel library.
//
// The library is opened at run time, so one Stan executable serves every CPU.
#include <dlfcn.h>

#include <stan/math/rev.hpp>
#include <stdexcept>
#include <string>
#include <vector>

namespace fused_model_namespace {

struct Bridge {
  void* kernel = nullptr;
  double (*evaluate)(void*, const double*, double*) = nullptr;
  std::vector<int> group;
  std::vector<double> unit, weights, gradient;
};

inline Bridge& bridge() {
  static Bridge instance;
  return instance;
}

template <typename Unit>
int open_kernel(const std::vector<int>& library_path, const std::vector<int>& rows_path,
                const std::vector<int>& shape, double scale_floor, const std::vector<int>& group,
                const Unit& unit, std::ostream*) {
  const std::string library(library_path.begin(), library_path.end());
  const std::string rows(rows_path.begin(), rows_path.end());
  void* handle = dlopen(library.c_str(), RTLD_NOW);
  if (!handle) throw std::runtime_error(std::string("cannot load the kernel: ") + dlerror());
  using Open = void* (*)(const char*, const int*, int, double);
  Bridge& b = bridge();
  b.evaluate = reinterpret_cast<decltype(b.evaluate)>(dlsym(handle, "quinn_evaluate"));
  b.kernel = reinterpret_cast<Open>(dlsym(handle, "quinn_open"))(rows.c_str(), shape.data(),
                                                                 shape.size(), scale_floor);
  if (!b.kernel) throw std::runtime_error("cannot read the rows in " + rows + " into memory");
  b.group = group;
  b.unit.assign(unit.data(), unit.data() + unit.size());
  b.weights.resize(group.size());
  b.gradient.resize(group.size());
  return 1;
}

// With w[i] = z[i] * unit[i] * scale[group[i]] and g the kernel's gradient in w:
//   d / d z[i] = g[i] * unit[i] * scale[group[i]]
//   d / d scale[j] = the sum over group j of g[i] * unit[i] * z[i]
template <typename Z, typename Scale>
stan::return_type_t<Z, Scale> fused_log_lik(const Z& z_in, const Scale& scale_in, std::ostream*) {
  using stan::math::value_of;
  const auto& z = stan::math::to_ref(z_in);
  const auto& scale = stan::math::to_ref(scale_in);
  const Eigen::VectorXd scales = value_of(scale);
  Bridge& b = bridge();
  const int size = z.size();
  for (int i = 0; i < size; ++i) {
    b.weights[i] = value_of(z.coeff(i)) * b.unit[i] * scales[b.group[i] - 1];
  }
  const double value = b.evaluate(b.kernel, b.weights.data(), b.gradient.data());
  if constexpr (stan::is_var<stan::return_type_t<Z, Scale>>::value) {
    stan::arena_t<Eigen::VectorXd> by_z(size), by_scale(Eigen::VectorXd::Zero(scales.size()));
    for (int i = 0; i < size; ++i) {
      const double partial = b.gradient[i] * b.unit[i];
      by_z[i] = partial * scales[b.group[i] - 1];
      by_scale[b.group[i] - 1] += partial * value_of(z.coeff(i));
    }
    return stan::math::make_callback_var(
        value, [z = stan::math::to_arena(z), scale = stan::math::to_arena(scale), by_z,
                by_scale](auto& result) mutable {
          z.adj() += result.adj() * by_z;
          scale.adj() += result.adj() * by_scale;
        });
  } else {
    return value;
  }
}

}  // namespace fused_model_namespace
