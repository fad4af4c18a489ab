// Predicts each row's z-score from those of earlier rows: by a Kalman filter along a series, or
// from a few neighbours on a map. The twins are in include/copula.stan.
//
// Two rows' scores have the covariance share exp(-distance / range). Each row is known by a
// `value`, whose `variance` is 1 if the row is exact and more if it is an interval. The filter
// finds those two itself, in the light of its prediction, from an interval's two ends.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "rows.hpp"

namespace quinn {

// One number for each lane of each vector of rows. A row's *slot* is its place among them all.
struct BySlot : std::vector<Vec> {
  using std::vector<Vec>::vector;
  Real& at(int slot) { return reinterpret_cast<Real*>(data())[slot]; }
};

struct Known {
  BySlot value, variance, by_value, by_variance;
  double range, share, by_log_range, by_log_share;

  explicit Known(int vectors)
      : value(vectors), variance(vectors), by_value(vectors), by_variance(vectors) {}
};

// The mean, and 1 less the variance, of a standard normal between two ends.
struct Truncated {
  double lower, upper, at_lower, at_upper, mean, known;

  Truncated() = default;
  Truncated(double a, double b) : lower(a), upper(b) {
    const bool flip = a + b < 0;
    const double near = flip ? -b : a, far = flip ? -a : b;
    // Far out, the density and erfc both underflow, but their ratio is known well enough.
    const double first = near > 30 ? 1 : std::exp(-near * near / 2) * 0.3989422804014327;
    const double second = first * std::exp((near - far) * (near + far) / 2);
    const double mass = near > 30 ? 1 / (near + 1 / near) - second / (far + 1 / far)
                                  : (std::erfc(near * M_SQRT1_2) - std::erfc(far * M_SQRT1_2)) / 2;
    at_lower = (flip ? second : first) / mass, at_upper = (flip ? first : second) / mass;
    mean = at_lower - at_upper;
    known = std::clamp(at_upper * (b - mean) + at_lower * (mean - a), 0.0, 1.0);
  }
};

// Returns the partials in the two ends of such moments, from those in the mean and in `known`.
template <class Moments, class T>
QUINN_INLINE std::pair<T, T> by_ends(const Moments& m, T by_mean, T by_known) {
  const T below = m.mean - m.lower, above = m.upper - m.mean, left = 1 - m.known;
  return {m.at_lower * (by_mean * below + by_known * (below * below - left)),
          m.at_upper * (by_mean * above + by_known * (left - above * above))};
}

constexpr Real kLeastKnown = 1e-6;

// Both classes' `run` calls term(v, mean, explained) for each vector of rows. That is their
// predicted scores, whose variance is 1 - explained, and it replaces the two by their partials.
class Filter {
 public:
  // The file holds, in order of time, each row and its distance from the one before.
  template <class Slot>
  Filter(Reader& file, int rows, int vectors, int first_interval, Slot slot)
      : first_interval_(first_interval), steps_(rows), within_(vectors * kLanes - first_interval),
        mean_(vectors), explained_(vectors) {
    std::vector<double> pair(2);
    for (Step& step : steps_) {
      file.fill(pair);
      step.slot = slot(pair[0]), step.gap = pair[1];
    }
  }

  template <class Term>
  void run(Known& known, Term term) {
    const double share = known.share, to_range = 1 / known.range;
    double mean = 0, explained = 0, gap = -1, decay = 0;
    for (Step& step : steps_) {
      if (step.gap != gap) decay = std::exp(-(gap = step.gap) * to_range);
      step.decay = decay;
      mean_.at(step.slot) = step.mean = mean *= decay;
      explained_.at(step.slot) = step.explained = explained *= decay * decay;
      step.miss = known.value.at(step.slot) - mean, step.precision = 1 / (1 - explained);
      if (step.slot >= first_interval_) {
        const double to_unit = std::sqrt(step.precision);
        const Truncated& own = within_[step.slot - first_interval_] = {
            step.miss * to_unit, (known.variance.at(step.slot) - mean) * to_unit};
        step.miss = own.mean / (to_unit * (own.known + kLeastKnown));
        step.precision *= own.known + kLeastKnown;
      }
      const double gain = (share - explained) * step.precision;
      mean += gain * step.miss, explained += gain * (share - explained);
    }
    for (size_t v = 0; v < mean_.size(); ++v) term(v, mean_[v], explained_[v]);
    double by_mean = 0, by_explained = 0, by_share = 0, by_rate = 0;
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
      const double left = share - step->explained, gain = left * step->precision;
      const double by_gain = (by_mean * step->miss + by_explained * left) * step->precision;
      const double by_left = by_explained * gain + by_gain;
      // These start as the partials in the miss and in its variance.
      double by_first = by_mean * gain, by_second = -by_gain * gain, by_left_over = by_second;
      if (step->slot >= first_interval_) {
        const Truncated& own = within_[step->slot - first_interval_];
        const double to_known = 1 / (own.known + kLeastKnown), variance = 1 - step->explained;
        const double spread = std::sqrt(variance), by_log_miss = by_first * step->miss;
        const double by_log_variance = by_second / step->precision;
        const auto [lower, upper] = by_ends(own, by_first * spread * to_known,
                                            -(by_log_miss + by_log_variance) * to_known);
        const double by_log_spread = by_log_miss - lower * own.lower - upper * own.upper;
        by_left_over = (by_log_spread / 2 + by_log_variance) / variance;
        by_first = lower / spread, by_second = upper / spread;
        by_mean -= by_second;
      }
      known.by_value.at(step->slot) = by_first, known.by_variance.at(step->slot) = by_second;
      by_share += by_left;
      by_explained += explained_.at(step->slot) - by_left - by_left_over;
      by_mean += mean_.at(step->slot) - by_first;
      by_rate += (by_mean * step->mean + 2 * by_explained * step->explained) * step->gap;
      by_mean *= step->decay, by_explained *= step->decay * step->decay;
    }
    known.by_log_share = by_share * share, known.by_log_range = by_rate * to_range;
  }

 private:
  struct Step {
    int slot;
    double gap, decay, mean, explained, miss, precision;
  };
  const int first_interval_;  // among the slots
  std::vector<Step> steps_;
  std::vector<Truncated> within_;
  BySlot mean_, explained_;
};

class Neighbours {
 public:
  // The file holds, for each row, its neighbours and then the lower triangle of the distances
  // among them and the row, which comes last. A missing neighbour is any row, at a great distance.
  template <class Slot>
  Neighbours(Reader& file, int rows, int vectors, Slot slot)
      : slots_(vectors * kCount * kLanes), distances_(vectors * kPairs, splat(1e20f)) {
    std::vector<double> own(kCount + kPairs);
    for (int row = 0; row < rows; ++row) {
      file.fill(own);
      const int v = slot(row) / kLanes, lane = slot(row) % kLanes;
      for (int j = 0; j < kCount; ++j) slots_[(v * kCount + j) * kLanes + lane] = slot(own[j]);
      for (int p = 0; p < kPairs; ++p) distances_[v * kPairs + p][lane] = own[kCount + p];
    }
  }

  template <class Term>
  void run(Known& known, Term term) {
    for (BySlot* each : {&known.by_value, &known.by_variance}) each->assign(each->size(), Vec{});
    known.by_log_range = known.by_log_share = 0;
    for (size_t v = 0; v < known.value.size(); ++v) one_vector(known, v, term);
    known.by_log_range /= known.range;
  }

 private:
  static constexpr int kCount = 10, kPairs = kCount * (kCount + 1) / 2;
  static constexpr int pair(int j, int k) { return j * (j - 1) / 2 + k; }

  // With A the neighbours' covariance and b theirs with the row: w = A^-1 b and y = A^-1 value.
  template <class Term>
  QUINN_INLINE void one_vector(Known& known, int v, Term& term) {
    const int* slots = &slots_[v * kCount * kLanes];
    const Vec* distance = &distances_[v * kPairs];
    const Real share = known.share, rate = -1 / known.range;
    Vec covariance[kPairs], lower[kPairs], pivot[kCount], w[kCount], y[kCount];
    for (int p = 0; p < kPairs; ++p) covariance[p] = share * exp_negative(rate * distance[p]);
    for (int j = 0; j < kCount; ++j) {
      for (int i = 0; i < kLanes; ++i) {
        y[j][i] = known.value.at(slots[j * kLanes + i]);
        pivot[j][i] = known.variance.at(slots[j * kLanes + i]);
      }
    }
    // A = L D L', and `pivot` becomes 1 / D.
    Vec mean = {}, explained = {};
    QUINN_UNROLL
    for (int j = 0; j < kCount; ++j) {
      Vec scaled[kCount];
      w[j] = covariance[pair(kCount, j)];
      QUINN_UNROLL
      for (int k = 0; k < j; ++k) {
        scaled[k] = covariance[pair(j, k)];
        for (int i = 0; i < k; ++i) scaled[k] -= scaled[i] * lower[pair(k, i)];
        const Vec entry = lower[pair(j, k)] = scaled[k] * pivot[k];
        pivot[j] -= entry * scaled[k], w[j] -= entry * w[k], y[j] -= entry * y[k];
      }
      pivot[j] = Real(1) / pivot[j];
      mean += w[j] * pivot[j] * y[j], explained += w[j] * pivot[j] * w[j];
    }
    QUINN_UNROLL
    for (int j = kCount - 1; j >= 0; --j) {
      w[j] *= pivot[j], y[j] *= pivot[j];
      for (int k = j + 1; k < kCount; ++k) {
        w[j] -= lower[pair(k, j)] * w[k], y[j] -= lower[pair(k, j)] * y[k];
      }
    }
    term(v, mean, explained);
    // The partial in b is y + explained w, and that in A is -w y', with y as it now becomes.
    Vec by_share = {}, by_range = {};
    const auto add = [&](int p, Vec partial) {
      by_share += partial * covariance[p], by_range += partial * covariance[p] * distance[p];
    };
    QUINN_UNROLL
    for (int j = 0; j < kCount; ++j) {
      y[j] = mean * y[j] + explained * w[j];
      add(pair(kCount, j), y[j] + explained * w[j]);
      for (int k = 0; k < j; ++k) add(pair(j, k), -(w[j] * y[k] + w[k] * y[j]));
      const Vec by_value = mean * w[j], by_variance = -w[j] * y[j];
      for (int i = 0; i < kLanes; ++i) {
        known.by_value.at(slots[j * kLanes + i]) += by_value[i];
        known.by_variance.at(slots[j * kLanes + i]) += by_variance[i];
      }
    }
    known.by_log_share += sum(by_share), known.by_log_range += sum(by_range);
  }

  std::vector<int> slots_;
  std::vector<Vec> distances_;
};

}  // namespace quinn
