// Defines the functions that fused.stan declares, by calling the kernel library.
//
// The library is opened at run time, so one Stan executable serves every CPU.
#include <cerrno>
#include <stan/math/rev.hpp>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernel/system.hpp"

namespace fused_model_namespace {

using Density = double(void*, const double*, const double*, double*, double*, double*);

struct Bridge {
  void* kernel = nullptr;
  Density* density = nullptr;
  std::vector<int> group;
  std::vector<double> unit, scale, position, multiplier, by_position, by_log;
  double log_lik = 0;

  // Weight i's multiplier is unit[i] * exp(log_t[group[i]]), and the last group has no log_t.
  template <typename Z, typename LogT>
  double evaluate(const Z& z, const LogT& log_t) {
    using stan::math::value_of;
    scale.assign(log_t.size() + 1, 1);
    for (int j = 0; j < log_t.size(); ++j) scale[j] = std::exp(value_of(log_t.coeff(j)));
    for (int i = 0; i < z.size(); ++i) {
      position[i] = value_of(z.coeff(i));
      multiplier[i] = unit[i] * scale[group[i] - 1];
    }
    return density(kernel, position.data(), multiplier.data(), by_position.data(), by_log.data(),
                   &log_lik);
  }
};

inline Bridge& bridge() {
  static Bridge instance;
  return instance;
}

// `unread_in`, in sampling/kernel.py, looks for these words.
[[noreturn]] inline void unread(const std::string& path, int code) {
  throw std::runtime_error("errno " + std::to_string(code) + " on reading <" + path + ">");
}

template <typename Unit>
int open_kernel(const std::vector<int>& library_path, const std::vector<int>& rows_path,
                const std::vector<int>& maps_path, const std::vector<int>& sizes,
                double spread_floor, const std::vector<int>& group, const Unit& unit,
                std::ostream*) {
  const auto text = [](const auto& bytes) { return std::string(bytes.begin(), bytes.end()); };
  const std::string library = text(library_path), rows = text(rows_path), maps = text(maps_path);
  using quinn::function_in;
  const auto open = function_in<void*(const char*, const int*, int, double)>(library, "quinn_open");
  const auto read_maps = function_in<int(void*, const char*)>(library, "quinn_maps");
  Bridge& b = bridge();
  b.density = function_in<Density>(library, "quinn_density");
  b.kernel = open(rows.c_str(), sizes.data(), sizes.size(), spread_floor);
  if (!b.kernel) unread(rows, errno);
  if (!read_maps(b.kernel, maps.c_str())) unread(maps, errno);
  b.group = group;
  b.unit.assign(unit.data(), unit.data() + unit.size());
  for (auto* each : {&b.position, &b.multiplier, &b.by_position, &b.by_log}) {
    each->resize(group.size());
  }
  return 1;
}

template <typename Z, typename LogT>
double fused_log_lik(const Z& z, const LogT& log_t, std::ostream*) {
  bridge().evaluate(stan::math::to_ref(z), stan::math::to_ref(log_t));
  return bridge().log_lik;
}

// The partials stay in the bridge, since Stan takes each gradient before the next value.
template <typename Z, typename LogT>
stan::return_type_t<Z, LogT> fused_log_density(const Z& z_in, const LogT& log_t_in, std::ostream*) {
  const auto& z = stan::math::to_ref(z_in);
  const auto& log_t = stan::math::to_ref(log_t_in);
  const double value = bridge().evaluate(z, log_t);
  if constexpr (stan::is_var<stan::return_type_t<Z, LogT>>::value) {
    using stan::math::to_arena;
    return stan::math::make_callback_var(
        value, [z = to_arena(z), log_t = to_arena(log_t)](auto& result) mutable {
          const Bridge& b = bridge();
          z.adj() += result.adj() * Eigen::VectorXd::Map(b.by_position.data(), z.size());
          for (int i = 0; i < z.size();) {
            const int group = b.group[i];
            double total = 0;
            for (; i < z.size() && b.group[i] == group; ++i) total += b.by_log[i];
            if (group <= log_t.size()) log_t.adj().coeffRef(group - 1) += result.adj() * total;
          }
        });
  } else {
    return value;
  }
}

}  // namespace fused_model_namespace
