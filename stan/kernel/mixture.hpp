// Inverts the mean CDF of one row's draws, given the network's outputs for each.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "draws.hpp"
#include "each_draw.hpp"
#include "inverse_base.hpp"
#include "lanes.hpp"
#include "outputs.hpp"

namespace quinn {

// When a search ends. Halley's error is about the cube of its last step, which is measured against
// the density's finest detail. If that holds under `least_mass`, rounding decides the root.
struct Precision {
  double last_step, least_mass;
  int most_steps;
};
constexpr Precision kRough = {0.05, 1e-5, 8}, kExact = {3e-4, 1e-7, 120};
// A location is good to about 1e-13, so on a steeper wall the mass could be off by over 1e-9.
constexpr double kSteepest = 1e4;
constexpr double kAlike = 0.3;  // the variance of the draws' mu, over the square of their s
constexpr double kVariance = 3, kWidest = 20;  // of a usual base; and the most that a guess widens
constexpr double kFarthest = 5.5;  // a z-score, beyond which the CDF has too few digits

class Mixture {
 public:
  // Rows that are `given` others have no atoms but the `lowest` few, and any above all else.
  Mixture(int draws, const Outputs& outputs, double floor, bool given, int lowest)
      : outputs_(outputs), draws_(draws), given_(given), lowest_atoms_(lowest),
        groups_((draws + kLanes - 1) / kLanes), atoms_(outputs.atoms),
        cells_(outputs.cells()), floor_(floor), exact_(draws, outputs, given),
        rough_(draws, outputs, given), live_(groups_), work_(3 * groups_),
        area_(outputs.areas()), height_(cells_ + 2), below_(cells_ + 1) {
    for (int d = 0; d < draws; ++d) live_[d / kLanes][d % kLanes] = 1.0 / draws;
  }

  Draws<Vec>& exact() { return exact_; }
  Draws<Floats>& rough() { return rough_; }

  // Takes each output's groups in turn and then the turn's, and overwrites them.
  void set(Vec* out) {
    if (outputs_.exposed) put(exact_.kTurn, out + outputs_.count * groups_);
    set_frame(out + Outputs::kLocation * groups_, out + Outputs::kSpread * groups_);
    lower_delta_ = set_tail(exact_.kLowerDelta, out + outputs_.lower_tail() * groups_);
    upper_delta_ = set_tail(exact_.kUpperDelta, out + outputs_.upper_tail() * groups_);
    set_splines(out + outputs_.first_logit() * groups_);
    for (int j = 0; j < 2 * outputs_.directed; ++j) {
      const Vec* values = out + (outputs_.first_stretch() + j) * groups_;
      put(exact_.kStretch + j, values);
      stretch_[j] = 0;
      for (int g = 0; g < groups_; ++g) stretch_[j] += sum(live_[g] * values[g]);
    }
  }

  // Takes the mean and the SD of each draw's z-score. A mass then includes the lowest atoms'.
  void condition(const double* shifts, const double* widths) {
    Vec *shift = work_.data(), *to_width = shift + groups_;
    Vec mean = {}, square = {}, narrowest = splat(1);
    for (int g = 0; g < groups_; ++g) {
      const Vec width = load(widths, g * kLanes, draws_);
      shift[g] = load(shifts, g * kLanes, draws_);
      to_width[g] = live_[g] > 0 ? 1 / width : Vec{};
      mean += live_[g] * shift[g], square += live_[g] * (shift[g] * shift[g] + width * width);
      narrowest = min(narrowest, width);
    }
    put(exact_.kShift, shift);
    put(exact_.kToWidth, to_width);
    shift_ = sum(mean), width_ = std::sqrt(sum(square) - shift_ * shift_);
    narrowest_ *= least(narrowest);
  }

  // Replaces `count` masses, which lie `stride` apart, by their quantiles. If they may be `rough`,
  // they are good to about five digits of the spread.
  void solve(double* values, int count, std::ptrdiff_t stride, bool rough) {
    const Anchor anchor = find_anchor();
    for (int first = 0; first < count; first += kBatch, values += kBatch * stride) {
      const int live = std::min(kBatch, count - first);
      double mass[kBatch], start[kBatch], near[kBatch], v[kBatch];
      for (int i = 0; i < live; ++i) mass[i] = values[i * stride];
      guess(mass, live, start);
      for (int i = 0; i < live; ++i) {
        start[i] = anchor.v + anchor.scale * (start[i] - anchor.guess);
        near[i] = mass[i] == anchor.mass ? NAN : start[i];
      }
      // Most often one step in float comes so close that one in double finishes the job.
      search(rough_, mass, live, kRough, near);
      for (int i = 0; i < live; ++i) {
        if (mass[i] == anchor.mass) near[i] = anchor.v;
        v[i] = !std::isfinite(near[i]) ? start[i] : rough ? NAN : near[i];
      }
      search(exact_, mass, live, kExact, v);
      for (int i = 0; i < live; ++i) {
        values[i * stride] = rough && std::isfinite(near[i]) ? near[i] : v[i];
      }
    }
  }

 private:
  // Moves a guess to the quantile of some mass, and scales the others' distances from it.
  struct Anchor {
    double mass, guess, v, scale;
  };

  // Where the draws differ much, a typical one is a poor guess until it is fitted to their median.
  Anchor find_anchor() {
    const double wider = given_ ? 1 : std::sqrt(1 + between_ / (kVariance * spread_ * spread_));
    const Anchor none = {NAN, centre_, centre_, std::fmin(wider, kWidest)};
    if (given_ ? atoms_ > 0 : between_ < kAlike * spread_ * spread_) return none;
    const double middle = given_ ? 0.5 : below_[cells_] / 2;
    double mass[] = {middle, 0.9 * middle, 1.1 * middle}, guesses[3];
    guess(mass, 3, guesses);
    double v = guesses[0];
    search(rough_, mass, 1, kRough, &v);
    const double scale = 0.2 * middle / ((guesses[2] - guesses[1]) * density_);
    if (!std::isfinite(v + scale)) return none;
    return {middle, guesses[0], v, std::clamp(scale, 0.01, kWidest)};
  }

  // The quantiles of one typical draw.
  void guess(const double* mass, int count, double* start) const {
    for (int first = 0; first < count; first += kLanes) {
      const int live = std::min(kLanes, count - first);
      Vec z = splat(0.5), own = load(mass, first, count), score = {};
      if (given_) {
        Vec density;
        score = shift_ + width_ * normal_score(own, 1e-30, density);
        own = max(normal_cdf(score) - atoms_below_, Vec{});
      }
      for (int i = 0; i < live; ++i) z[i] = typical_position(own[i]) / cells_;
      z = clamp(z, 1e-6, 1 - 1e-6);
      Vec r = logit(z);
      from_base_h(&r, 1, splat(lower_delta_), splat(upper_delta_));
      if (outputs_.directed) r = Stretch<Vec>::inverse(r, splat(stretch_[0]), splat(stretch_[1]));
      r = abs(score) < kFarthest ? r : splat(NAN);
      for (int i = 0; i < live; ++i) start[first + i] = centre_ + spread_ * r[i];
    }
  }

  struct Search {
    int which;
    double v, low, high, reach;
  };

  // Moves each of `roots` from its start to its quantile, or to NaN. No search affects another.
  template <class Lanes>
  void search(Draws<Lanes>& draws, const double* mass, int count, const Precision& precision,
              double* roots) {
    Search open[kBatch];
    int left = 0;
    for (int i = 0; i < count; ++i) {
      if (std::isfinite(roots[i])) open[left++] = {i, roots[i], -INFINITY, INFINITY, spread_};
      roots[i] = NAN;
    }
    for (int steps = 0; steps < precision.most_steps && left > 0; ++steps) {
      Lane<Lanes> values[kBatch];
      Local found[kBatch];
      for (int i = 0; i < left; ++i) open[i].v = values[i] = open[i].v;
      draws.at(values, left, found);
      density_ = found[0].pdf;
      int kept = 0;
      for (int i = 0; i < left; ++i) {
        Search& one = open[i];
        if (advance(one, found[i], mass[one.which], precision)) {
          roots[one.which] = one.v;
        } else if (std::isfinite(one.v)) {
          open[kept++] = one;
        }
      }
      left = kept;
    }
  }

  // One step of Halley's method, guarded by bisection. Returns whether it was the last.
  QUINN_INLINE bool advance(Search& s, const Local& at, double mass,
                            const Precision& precision) const {
    const double newton = (at.cdf - mass) / at.pdf, curve = at.bend / at.pdf;
    const double rate = at.rate * std::max(cells_ / 8.0, 1.0) + std::fabs(curve);
    double step = newton / std::clamp(1 - 0.5 * newton * curve, 0.5, 2.0);
    if (at.pdf > 0 && std::fabs(step) * std::max(rate, 1 / narrowest_) < precision.last_step) {
      const bool flat = at.pdf < precision.least_mass * std::min(rate, 1 / narrowest_);
      s.v = flat || at.pdf > kSteepest ? NAN : s.v - step;
      return true;
    }
    // Past every draw's edge there is no slope to follow.
    if (!(at.pdf > 0 && std::isfinite(step))) step = at.cdf < mass ? -s.reach : s.reach;
    (at.cdf < mass ? s.low : s.high) = s.v;
    s.v -= std::clamp(step, -s.reach, s.reach);
    s.reach *= 2;
    if (!(s.v > s.low && s.v < s.high)) s.v = 0.5 * (s.low + s.high);
    return false;
  }

  QUINN_INLINE void put(int which, const Vec* values) {
    exact_.put(which, values, groups_);
    rough_.put(which, values, groups_);
  }

  void set_frame(const Vec* location, Vec* log_spread) {
    Vec centre = {}, squares = {}, spreads = {}, narrowest = splat(INFINITY);
    for (int g = 0; g < groups_; ++g) {
      const Vec spread = floor_ + exp(clamp(log_spread[g], -80, 80));
      log_spread[g] = 1 / spread;
      centre += live_[g] * location[g];
      squares += live_[g] * location[g] * location[g];
      spreads += live_[g] * spread;
      narrowest = min(narrowest, spread);
    }
    put(exact_.kLocation, location);
    put(exact_.kToUnit, log_spread);
    centre_ = sum(centre), spread_ = sum(spreads), between_ = sum(squares) - centre_ * centre_;
    narrowest_ = least(narrowest);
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
      top[g] = largest(logits + g, n, count);
      share[g] = below[g] = Vec{};
    }
    for (int k = 0; k < count; ++k) {
      Vec* e = logits + k * n;
      const double area = area_[k] * cells_;
      for (int g = 0; g < n; ++g) share[g] += area * (e[g] = exp_negative(e[g] - top[g]));
    }
    for (int g = 0; g < n; ++g) share[g] = live_[g] / share[g];
    if (given_) {
      Vec all = {};
      for (int g = 0; g < n; ++g) {
        top[g] = Vec{};
        for (int k = 0; k < lowest_atoms_; ++k) top[g] += logits[k * n + g];
        all += top[g] *= double(cells_) * share[g];
      }
      put(exact_.kAtoms, top);
      atoms_below_ = sum(all);
    }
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
  const int draws_;
  const bool given_;
  const int lowest_atoms_, groups_, atoms_, cells_;
  const double floor_;
  Draws<Vec> exact_;
  Draws<Floats> rough_;
  std::vector<Vec> live_, work_;
  std::vector<double> area_;            // of each logit
  std::vector<double> height_, below_;  // the means over the draws
  double centre_ = 0, spread_ = 0, lower_delta_ = 0, upper_delta_ = 0;  // likewise
  double stretch_[2] = {};                                              // likewise
  double shift_ = 0, width_ = 1, atoms_below_ = 0;                      // likewise
  double between_ = 0, narrowest_ = 0;  // the variance of mu, and the least s
  double density_ = 0;                  // where a search last looked
};

}  // namespace quinn
