// Inverts the mean CDF of one row's draws, given the network's outputs for each.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "draws.hpp"

namespace quinn {

constexpr int kMostSteps = 40;
constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

class Mixture {
 public:
  Mixture(int draws, int atoms, int cells, double floor)
      : groups_((draws + kLanes - 1) / kLanes), atoms_(atoms), cells_(cells), floor_(floor),
        exact_(draws, cells), rough_(draws, cells), live_(groups_),
        work_(3 * groups_), area_(atoms, cells), height_(cells + 2), below_(cells + 1) {
    area_.resize(atoms + cells + 2);
    for (int c = 0; c < cells; ++c) {
      for (int j = 0; j < 3; ++j) area_[atoms + c + j] += (j == 1 ? 4.0 : 1.0) / 6;
    }
    for (int d = 0; d < draws; ++d) live_[d / kLanes][d % kLanes] = 1.0 / draws;
  }

  // Takes each output's groups in turn, and overwrites them.
  void set(Vec* outputs) {
    set_frame(outputs, outputs + groups_);
    set_shape(outputs + 2 * groups_);
  }

  double quantile(double mass) {
    // Most often one step in float comes so close that one exact CDF finishes the job.
    const float start = centre_ + spread_ * base_quantile(typical_position(mass) / cells_);
    const Local at = rough_.at(start);
    const double step = halley(at, mass), v = start - step, slope = at.pdf - step * at.bend;
    if (!(std::fabs(step) < narrowest_)) return search(start, mass);
    const double reach = std::fabs(step) / narrowest_;
    const double rounding = 1e-6 * (10 + farthest_ / narrowest_);
    if (!(reach < 0.03 && rounding < 1e-2 && slope * narrowest_ > 1e-2)) return search(v, mass);
    const double last = (exact_.cdf_near(v, rough_) - mass) / slope;
    // The slope's relative error is what its second derivative adds, and float's rounding.
    const double doubt = 9 * reach * reach + rounding, size = std::fabs(last) / narrowest_;
    return size * (doubt + size) < 1e-9 ? v - last : search(v - last, mass);
  }

 private:
  // The error after this step is about its cube.
  static double halley(const Local& at, double mass) {
    const double newton = (at.cdf - mass) / at.pdf;
    return newton / std::clamp(1 - 0.5 * newton * at.bend / at.pdf, 0.5, 2.0);
  }

  double search(double v, double mass) {
    double low = -kInfinity, high = kInfinity, reach = spread_;
    for (int steps = 0; steps < kMostSteps && std::isfinite(v); ++steps) {
      const Local at = exact_.at(v);
      const double step = halley(at, mass);
      if (std::fabs(step) < 1e-4 * narrowest_) return at.pdf * narrowest_ > 1e-7 ? v - step : kNone;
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

  void set_frame(const Vec* loc, Vec* log_scale) {
    Vec centre = {}, spread = {}, farthest = {}, narrowest = splat(kInfinity);
    for (int g = 0; g < groups_; ++g) {
      const Vec scale = floor_ + exp(clamp(log_scale[g], -80, 80));
      log_scale[g] = 0.5 / scale;
      centre += live_[g] * loc[g];
      spread += live_[g] * scale;
      farthest = max(farthest, abs(loc[g]));
      narrowest = min(narrowest, scale);
    }
    put(exact_.kLocation, loc);
    put(exact_.kHalfUnit, log_scale);
    centre_ = sum(centre), spread_ = sum(spread), farthest_ = 0, narrowest_ = kInfinity;
    for (int i = 0; i < kLanes; ++i) {
      farthest_ = std::max(farthest_, farthest[i]);
      narrowest_ = std::min(narrowest_, narrowest[i]);
    }
    narrowest_ *= std::min(8.0 / cells_, 1.0);
  }

  void set_shape(Vec* logits) {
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
      const double area = area_[k];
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

  // Float is enough for a first guess.
  static float base_quantile(float level) {
    const float sine = 2 * std::sin(std::asin(2 * level - 1) / 3);
    return 2 * sine / std::sqrt(1 - sine * sine);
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

  const int groups_, atoms_, cells_;
  const double floor_;
  Draws<double> exact_;
  Draws<float> rough_;
  std::vector<Vec> live_, work_;
  std::vector<double> area_;            // of each logit, in cells
  std::vector<double> height_, below_;  // the means over the draws
  double centre_ = 0, spread_ = 0, farthest_ = 0;
  double narrowest_ = 0;  // the least s, or less with many cells: the density's finest detail
};

}  // namespace quinn
