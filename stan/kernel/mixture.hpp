// Inverts the mean CDF of one row's draws, given the network's outputs for each.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "draws.hpp"
#include "outputs.hpp"

namespace quinn {

constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// When a search ends. Halley's error is about the cube of its last step, which is measured against
// the density's finest detail. If that holds under `least_mass`, rounding decides the root.
struct Precision {
  double last_step, least_mass;
  int most_steps;
};
constexpr Precision kRough = {0.05, 1e-5, 8}, kExact = {3e-4, 1e-7, 40};

class Mixture {
 public:
  Mixture(int draws, const Outputs& outputs, double floor)
      : outputs_(outputs), groups_((draws + kLanes - 1) / kLanes), atoms_(outputs.atoms),
        cells_(outputs.cells()), floor_(floor), exact_(draws, cells_), rough_(draws, cells_),
        live_(groups_), work_(3 * groups_), area_(outputs.areas<double>()), height_(cells_ + 2),
        below_(cells_ + 1) {
    for (int d = 0; d < draws; ++d) live_[d / kLanes][d % kLanes] = 1.0 / draws;
  }

  // Takes each output's groups in turn, and overwrites them.
  void set(Vec* out) {
    set_frame(out + Outputs::kLocation * groups_, out + Outputs::kSpread * groups_);
    lower_delta_ = set_tail(exact_.kLowerDelta, out + outputs_.lower_tail() * groups_);
    upper_delta_ = set_tail(exact_.kUpperDelta, out + outputs_.upper_tail() * groups_);
    set_splines(out + outputs_.first_logit() * groups_);
  }

  double quantile(double mass) {
    const double z = std::clamp(typical_position(mass) / cells_, 1e-6, 1 - 1e-6);
    const double start = centre_ + spread_ * base_quantile(z, lower_delta_, upper_delta_);
    // Most often one step in float comes so close that one in double finishes the job.
    const double near = search(rough_, start, mass, kRough);
    return search(exact_, std::isfinite(near) ? near : start, mass, kExact);
  }

 private:
  // Halley's method, guarded by bisection.
  template <class Lanes>
  double search(Draws<Lanes>& draws, double v, double mass, const Precision& precision) {
    double low = -kInfinity, high = kInfinity, reach = spread_;
    for (int steps = 0; steps < precision.most_steps && std::isfinite(v); ++steps) {
      v = Lane<Lanes>(v);
      const Local at = draws.at(v);
      const double newton = (at.cdf - mass) / at.pdf, curve = at.bend / at.pdf;
      const double rate = at.rate * std::max(cells_ / 8.0, 1.0) + std::fabs(curve);
      double step = newton / std::clamp(1 - 0.5 * newton * curve, 0.5, 2.0);
      if (at.pdf > 0 && std::fabs(step) * std::max(rate, 1 / narrowest_) < precision.last_step) {
        return at.pdf > precision.least_mass * rate ? v - step : kNone;
      }
      // Past every draw's edge there is no slope to follow.
      if (!(at.pdf > 0 && std::isfinite(step))) step = at.cdf < mass ? -reach : reach;
      (at.cdf < mass ? low : high) = v;
      v -= std::clamp(step, -reach, reach);
      reach *= 2;
      if (!(v > low && v < high)) v = 0.5 * (low + high);
    }
    return kNone;
  }

  QUINN_INLINE void put(int which, const Vec* values) {
    exact_.put(which, values, groups_);
    rough_.put(which, values, groups_);
  }

  void set_frame(const Vec* location, Vec* log_spread) {
    Vec centre = {}, spreads = {}, narrowest = splat(kInfinity);
    for (int g = 0; g < groups_; ++g) {
      const Vec spread = floor_ + exp(clamp(log_spread[g], -80, 80));
      log_spread[g] = 1 / spread;
      centre += live_[g] * location[g];
      spreads += live_[g] * spread;
      narrowest = min(narrowest, spread);
    }
    put(exact_.kLocation, location);
    put(exact_.kToUnit, log_spread);
    centre_ = sum(centre), spread_ = sum(spreads), narrowest_ = kInfinity;
    for (int i = 0; i < kLanes; ++i) narrowest_ = std::min(narrowest_, narrowest[i]);
  }

  // Returns the draws' typical delta.
  double set_tail(int which, Vec* log_delta) {
    Vec mean = {};
    for (int g = 0; g < groups_; ++g) {
      log_delta[g] = clamp(log_delta[g], -20, 20);
      mean += live_[g] * log_delta[g];
      log_delta[g] = exp(log_delta[g]);
    }
    put(which, log_delta);
    return std::exp(sum(mean));
  }

  void set_splines(Vec* logits) {
    const int n = groups_, count = area_.size();
    Vec *top = work_.data(), *share = top + n, *below = share + n;
    for (int g = 0; g < n; ++g) {
      Vec largest = logits[g];
      for (int k = 1; k < count; ++k) largest = max(largest, logits[k * n + g]);
      top[g] = largest;
      share[g] = below[g] = Vec{};
    }
    for (int k = 0; k < count; ++k) {
      Vec* e = logits + k * n;
      const double area = area_[k] * cells_;
      for (int g = 0; g < n; ++g) share[g] += area * (e[g] = exp_negative(e[g] - top[g]));
    }
    for (int g = 0; g < n; ++g) share[g] = live_[g] / share[g];
    for (int k = 0; k < cells_ + 2; ++k) {
      Vec *e = logits + (atoms_ + k) * n, all = {};
      for (int g = 0; g < n; ++g) all += e[g] *= share[g];
      put(exact_.heights() + k, e);
      height_[k] = sum(all);
      if (k < 2) continue;
      put(exact_.kBelow + k - 2, below);
      for (int g = 0; g < n; ++g) below[g] += (e[g - 2 * n] + 4 * e[g - n] + e[g]) * (1.0 / 6);
      below_[k - 1] = below_[k - 2] + (height_[k - 2] + 4 * height_[k - 1] + height_[k]) / 6;
    }
  }

  // Where the draws' mean shape reaches this mass.
  double typical_position(double mass) const {
    int c = 0;
    while (c + 1 < cells_ && below_[c + 1] < mass) ++c;
    const double* e = &height_[c];
    const double rest = mass - below_[c], a1 = (e[0] + e[1]) / 2, a2 = (e[1] - e[0]) / 2;
    const double a3 = (e[0] - 2 * e[1] + e[2]) / 6;
    double t = rest / (a1 + a2 + a3);
    for (int steps = 0; steps < 2; ++steps) {
      const double miss = t * (a1 + t * (a2 + t * a3)) - rest;
      t = std::clamp(t - miss / (a1 + t * (2 * a2 + 3 * t * a3)), 0.0, 1.0);
    }
    return c + t;
  }

  const Outputs outputs_;
  const int groups_, atoms_, cells_;
  const double floor_;
  Draws<Vec> exact_;
  Draws<Floats> rough_;
  std::vector<Vec> live_, work_;
  std::vector<double> area_;            // of each logit
  std::vector<double> height_, below_;  // the means over the draws
  double centre_ = 0, spread_ = 0, lower_delta_ = 0, upper_delta_ = 0;  // likewise
  double narrowest_ = 0;  // the least s
};

}  // namespace quinn
