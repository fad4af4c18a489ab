// What the rows' dependence adds to the log-likelihood. The twin is include/copula.stan.
//
// Each row adds the log of its z-score's density, or of its interval's probability, given the
// earlier rows, less the same with nothing given.
#pragma once

#include <cmath>
#include <optional>

#include "normal.hpp"
#include "predictions.hpp"
#include "series.hpp"

namespace quinn {

class Copula {
 public:
  // By end, lower and upper: how many atoms lie under it, and its z-score, which `run` replaces by
  // the partial in it. An exact row has only the first.
  BySlot under[2], z[2];

  // A map has two `weights`, and a series more. The file holds each row's two numbers of atoms, and
  // then what the Filter reads. For a map it goes on with the range's least and greatest
  // logarithms, the greatest share, and what the Neighbours read.
  Copula(Reader& file, int weights, int exact, int intervals)
      : first_interval_((exact + kSlots - 1) / kSlots * kTile),
        known_(first_interval_ + (intervals + kLanes - 1) / kLanes), live_(known_.value.size()) {
    const int rows = exact + intervals, vectors = live_.size();
    const auto slot = [&](int row) {
      return row < exact ? row : first_interval_ * kLanes + row - exact;
    };
    for (BySlot* each : {under, under + 1, z, z + 1}) each->resize(vectors);
    moments_.resize(vectors - first_interval_);
    std::vector<double> counts(2);
    for (int row = 0; row < rows; ++row) {
      file.fill(counts);
      for (int end : {0, 1}) under[end].at(slot(row)) = counts[end];
      live_.at(slot(row)) = 1;
    }
    if (weights > 2) {
      filter_.emplace(file, weights, rows, vectors, first_interval_ * kLanes, slot);
    } else {
      limits_ = file.take(3);
      neighbours_.emplace(file, rows, vectors, slot);
    }
  }

  // Returns the term, and fills the partials in its weights.
  double run(const double* weights, double* gradient) {
    const int vectors = live_.size();
    for (int v = 0; v < first_interval_; ++v) {
      known_.value[v] = z[0][v], known_.variance[v] = splat(1);
    }
    for (int v = first_interval_; v < vectors; ++v) summarise(v);
    double total = 0;
    const auto term = [&](int v, Vec& mean, Vec& left) {
      total += sum(v < first_interval_ ? exact(v, mean, left) : interval(v, mean, left));
    };
    const double shared = filter_ ? filter_->run(weights, gradient, known_, term) : 0;
    if (neighbours_) krige(weights, gradient, term);
    for (int v = 0; v < first_interval_; ++v) z[0][v] += known_.by_value[v];
    for (int v = first_interval_; v < vectors; ++v) to_ends(v);
    return total + shared;
  }

 private:
  static constexpr int kSlots = kTile * kLanes;
  static constexpr Real kNarrowest = 0.02, kHeld = 5.99;

  // An interval's ends, and the mean and 1 less the variance of a standard normal within them.
  struct Moments {
    Vec lower, upper, log_mass, at_lower, at_upper, mean, known;
    Mask widened;
  };

  template <class Term>
  void krige(const double* weights, double* gradient, Term term) {
    const double along = 1 / (1 + std::exp(-weights[0])), part = 1 / (1 + std::exp(-weights[1]));
    known_.range = std::exp(limits_[0] + (limits_[1] - limits_[0]) * along);
    known_.share = limits_[2] * part;
    neighbours_->run(known_, term);
    gradient[0] = known_.by_log_range * (limits_[1] - limits_[0]) * along * (1 - along);
    gradient[1] = known_.by_log_share * (1 - part);
  }

  // To later rows an interval is a noisy value, the one that would leave the same two moments.
  QUINN_INLINE void summarise(int v) {
    Moments& m = moments_[v - first_interval_];
    const Vec missing = max(kNarrowest - (z[1][v] - z[0][v]), Vec{});
    m.widened = missing > Real(0);
    m.lower = z[0][v] - Real(0.5) * missing, m.upper = z[1][v] + Real(0.5) * missing;
    const NormalSlice slice(m.lower, m.upper);
    m.log_mass = slice.log_mass, m.at_lower = slice.at_lower, m.at_upper = slice.at_upper;
    if (filter_) {  // it finds the value itself, from the ends
      known_.value[v] = m.lower, known_.variance[v] = m.upper;
      return;
    }
    m.mean = m.at_lower - m.at_upper;
    m.known = m.at_upper * (m.upper - m.mean) + m.at_lower * (m.mean - m.lower);
    known_.variance[v] = Real(1) / (min(m.known, splat(1)) + kLeastKnown);
    known_.value[v] = m.mean * known_.variance[v];
  }

  QUINN_INLINE Vec exact(int v, Vec& mean, Vec& left) {
    const Vec own = z[0][v], precision = Real(1) / left;
    const Vec miss = own - mean, pull = miss * precision;
    // Scores that are held at their limit are all alike, and must gain nothing by a narrow noise.
    const Vec free = abs(own) < kHeld ? splat(1) : Vec{};
    mean = live_[v] * pull, left = live_[v] * Real(0.5) * (pull * pull - free * precision);
    z[0][v] = live_[v] * (own - pull);
    return live_[v] * Real(0.5) * (own * own - miss * pull + free * log(precision));
  }

  QUINN_INLINE Vec interval(int v, Vec& mean, Vec& left) {
    const Moments& m = moments_[v - first_interval_];
    const Vec precision = Real(1) / left, to_unit = sqrt(precision);
    const Vec lower = (m.lower - mean) * to_unit, upper = (m.upper - mean) * to_unit;
    const NormalSlice given(lower, upper);
    z[0][v] = live_[v] * (m.at_lower - given.at_lower * to_unit);
    z[1][v] = live_[v] * (given.at_upper * to_unit - m.at_upper);
    mean = live_[v] * (given.at_lower - given.at_upper) * to_unit;
    left = given.at_lower * lower - given.at_upper * upper;
    left *= live_[v] * Real(0.5) * precision;
    return live_[v] * (given.log_mass - m.log_mass);
  }

  // Adds what came back through `summarise`.
  QUINN_INLINE void to_ends(int v) {
    const Moments& m = moments_[v - first_interval_];
    const Vec variance = known_.variance[v], by_mean = known_.by_value[v] * variance;
    const Vec by_known = -by_mean * known_.value[v] - known_.by_variance[v] * variance * variance;
    auto [lower, upper] = filter_ ? std::pair(known_.by_value[v], known_.by_variance[v])
                                  : by_ends(m, by_mean, by_known);
    lower += z[0][v], upper += z[1][v];
    z[0][v] = m.widened ? Real(0.5) * (lower + upper) : lower;
    z[1][v] = m.widened ? Real(0.5) * (lower + upper) : upper;
  }

  std::vector<double> limits_;
  const int first_interval_;  // among the vectors
  Known known_;
  BySlot live_;  // 1 for a row, and 0 for padding
  std::vector<Moments> moments_;
  std::optional<Filter> filter_;
  std::optional<Neighbours> neighbours_;
};

}  // namespace quinn
