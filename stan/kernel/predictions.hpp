// Predicts each row's z-score on a map from those of a few earlier neighbours. The twin is in
// include/copula.stan.
//
// Two rows' scores have the covariance share exp(-distance / range). Each row is known by a
// `value`, whose `variance` is 1 if the row is exact and more if it is an interval. A series'
// filter is handed an interval's two ends in their place.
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

// Here and in series.hpp, `run` calls term(v, mean, left) for each vector of rows. That is their
// predicted scores and the variance that is left, and it replaces the two by their partials.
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
    Vec left = Real(1) - explained;
    term(v, mean, left);
    explained = -left;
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
