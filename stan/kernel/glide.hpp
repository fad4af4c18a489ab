// The warm-up's dynamics: motion at a constant speed, which the gradient only steers.
//
// This is the microcanonical sampler of Robnik et al. (arXiv:2212.08549), with no step that
// accepts or rejects. With u the unit velocity, e the gradient's direction, c = u . e and
// a = time |gradient| / size:
//   u <- (u + (sinh a + c (cosh a - 1)) e) / (cosh a + c sinh a)
// and the kinetic energy rises by size times the logarithm of that denominator.
// However steep the density is, a step is no longer, so a chain can start anywhere.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "simd.hpp"

namespace quinn {

// The density of fused.stan, at z followed by log t. The last group has no log t.
template <class Kernel>
class Posterior {
 public:
  Posterior(Kernel& kernel, int weights, int scales, const int* group, const double* unit,
            const double* firmness)
      : kernel_(kernel), weights_(weights), scales_(scales), group_(group), unit_(unit),
        firmness_(firmness), t_(scales + 1, 1), multiplier_(weights), by_log_(weights) {}

  int size() const { return weights_ + scales_; }

  double operator()(const double* position, double* gradient) {
    const double* log_t = position + weights_;
    double prior = 0, log_lik;
    for (int j = 0; j < scales_; ++j) {
      t_[j] = std::exp(log_t[j]);
      prior += firmness_[j] * (log_t[j] - t_[j] * t_[j] / 2);
      gradient[weights_ + j] = firmness_[j] * (1 - t_[j] * t_[j]);
    }
    for (int i = 0; i < weights_; ++i) multiplier_[i] = unit_[i] * t_[group_[i]];
    const double rest =
        kernel_.density(position, multiplier_.data(), gradient, by_log_.data(), &log_lik);
    for (int i = 0; i < weights_;) {
      const int group = group_[i];
      double total = 0;
      for (; i < weights_ && group_[i] == group; ++i) total += by_log_[i];
      if (group < scales_) gradient[weights_ + group] += total;
    }
    return prior + rest;
  }

 private:
  Kernel& kernel_;
  const int weights_, scales_;
  const int* group_;
  const double *unit_, *firmness_;
  std::vector<double> t_, multiplier_, by_log_;
};

// Takes so many leapfrog steps, in coordinates that are divided by `width`, and returns the step
// for the next. A step moves a coordinate about that far, and is tuned so that the square of its
// error in the energy is `tolerance` on average. Fills the means of the squared gradient.
template <class Density>
double glide(Density& density, int steps, double step, double tolerance, const double* width,
             double* position, double* velocity, double* squares) {
  constexpr double kRate = 0.03, kWorst = 10;  // the step grows by 3% at most, or falls by 24%
  constexpr double kWild = 1000;               // a step that misses by more is taken back
  constexpr double kRounding = 1e-7;           // of a float
  const int n = density.size();
  std::vector<double> gradient(n), next(n), next_gradient(n), force(n), before(n);
  double strength = 0;
  const auto feel = [&](const std::vector<double>& slope) {
    for (int i = 0; i < n; ++i) force[i] = slope[i] * width[i];
    strength = std::sqrt(dot(force.data(), force.data(), n));
  };
  // Turns the velocity for half a step, and returns the rise in kinetic energy.
  const auto turn = [&] {
    if (!(strength > 0 && std::isfinite(strength))) return 0.0;
    const double along = dot(force.data(), velocity, n) / strength;
    const double c = std::clamp(along, 1e-12 - 1, 1.0);
    const double a = step * strength / (2 * std::sqrt(n)), fade = std::exp(-a);
    const double below = 1 + c + (1 - c) * fade * fade, keep = 2 * fade / below;
    const double pull = (1 - fade) * (1 + fade + c * (1 - fade)) / (below * strength);
    for (int i = 0; i < n; ++i) velocity[i] = keep * velocity[i] + pull * force[i];
    return n * (a + std::log(below / 2));
  };
  std::fill(squares, squares + n, 0.0);
  double value = density(position, gradient.data());
  feel(gradient);
  for (int taken = 0; taken < steps; ++taken) {
    std::copy(velocity, velocity + n, before.begin());
    double error = turn();
    const double length = step * std::sqrt(n);
    for (int i = 0; i < n; ++i) next[i] = position[i] + length * width[i] * velocity[i];
    const double reached = density(next.data(), next_gradient.data());
    feel(next_gradient);
    error += turn() - (reached - value);
    // On a cliff the density's own rounding can be more than the tolerance.
    const double miss = std::pow(error, 2) / (tolerance + std::pow(kRounding * value, 2));
    if (std::isfinite(strength) && (reached > value || miss < kWild)) {
      gradient.swap(next_gradient);
      std::copy(next.begin(), next.end(), position);
      value = reached;
    } else {
      for (int i = 0; i < n; ++i) velocity[i] = -before[i];
      feel(gradient);
    }
    // No width is above one, the prior's, and leapfrog cannot follow even that with longer steps.
    step = std::min(step * std::exp(kRate * (1 - std::min(kWorst, miss))), 1.0);
    for (int i = 0; i < n; ++i) squares[i] += gradient[i] * gradient[i] / steps;
  }
  return step;
}

}  // namespace quinn
