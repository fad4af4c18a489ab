// Each draw's z-score at a place, given those of its neighbours: a mean and an SD. The plain twin
// is Field.moments in Python.
//
// Lanes hold pairs of a range and a share. Exact neighbours' weights depend on a draw through those
// two alone, so they are solved at a few nodes, and each draw's are a mixture of the nodes'.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "dense.hpp"
#include "lanes.hpp"

namespace quinn {

class Kriging {
 public:
  static constexpr int kMost = 24;  // neighbours

  // own, at_nodes: the draws' ranges and then their shares, and the same for the nodes.
  // mixing: (nodes, draws). There may be no nodes.
  Kriging(int draws, const double* own, int nodes, const double* at_nodes, const double* mixing)
      : draws_(draws), nodes_(nodes), own_(own), at_nodes_(at_nodes), mixing_(mixing),
        solved_((kMost + 1) * ((nodes + kLanes - 1) / kLanes)) {}

  // points: the neighbours' places and then the row's. values, variances: each neighbour's draws.
  void run(int count, int dimensions, const double* const* points, const double* const* values,
           const double* const* variances, bool exact, double* mean, double* spread) {
    measure(count, dimensions, points);
    const int groups = (nodes_ + kLanes - 1) / kLanes;
    Vec weights[kMost + 1], variance[kMost];
    std::fill_n(variance, count, splat(1));
    for (int g = 0; g < groups * exact; ++g) {
      solve(count, at_nodes_, nodes_, g * kLanes, variance, weights);
      for (int j = 0; j <= kMost; ++j) solved_[j * groups + g] = weights[j];
    }
    for (int first = 0; first < draws_; first += kLanes) {
      if (exact && nodes_) {
        mix(first, groups * kLanes, weights);
      } else {
        for (int j = 0; j < count; ++j) variance[j] = load(variances[j], first, draws_);
        solve(count, own_, draws_, first, variance, weights);
      }
      Vec total = {};
      for (int j = 0; j < count; ++j) total += weights[j] * load(values[j], first, draws_);
      store(total, mean, first, draws_);
      store(weights[kMost], spread, first, draws_);
    }
  }

 private:
  static constexpr int kPairs = kMost * (kMost + 1) / 2;
  static constexpr int pair(int j, int k) { return j * (j - 1) / 2 + k; }

  void measure(int count, int dimensions, const double* const* points) {
    std::fill_n(distance_, kPairs, 0.0);
    for (int d = 0; d < dimensions; ++d) {
      double along[kMost + 1];
      for (int j = 0; j <= count; ++j) along[j] = points[j][d];
      for (int j = 1; j <= count; ++j) {
        double* own = distance_ + pair(j, 0);
        for (int k = 0; k < j; ++k) own[k] += (along[j] - along[k]) * (along[j] - along[k]);
      }
    }
    for (double& each : distance_) each = std::sqrt(each);
  }

  // Fills the neighbours' weights, and in the last place the SD that they leave.
  void solve(int count, const double* parameters, int size, int first, const Vec* variance,
             Vec* weights) {
    const Vec rate = -1 / load(parameters, first, size);
    const Vec share = load(parameters + size, first, size);
    Vec lower[kPairs], pivot[kMost + 1], scaled[kMost];
    for (int p = 0; p < pair(count + 1, 0); ++p) {
      lower[p] = share * exp_negative(rate * distance_[p]);
    }
    std::copy_n(variance, count, pivot);
    pivot[count] = splat(1);
    // The covariance becomes L D L', a column at a time. The row's own line of L is the last.
    for (int k = 0; k < count; ++k) {
      const Vec to_pivot = 1 / pivot[k];
      for (int i = 0; i < k; ++i) scaled[i] = lower[pair(k, i)] * pivot[i];
      in_blocks<6>(count - k, [&](int start, auto size) {
        constexpr int kSize = decltype(size)::value;
        Vec *line[kSize], entry[kSize];
        QUINN_UNROLL
        for (int r = 0; r < kSize; ++r) {
          line[r] = lower + pair(k + 1 + start + r, 0);
          entry[r] = line[r][k];
        }
        for (int i = 0; i < k; ++i) {
          QUINN_UNROLL
          for (int r = 0; r < kSize; ++r) entry[r] -= line[r][i] * scaled[i];
        }
        QUINN_UNROLL
        for (int r = 0; r < kSize; ++r) {
          line[r][k] = entry[r] * to_pivot;
          pivot[k + 1 + start + r] -= entry[r] * line[r][k];
        }
      });
    }
    std::fill_n(weights, kMost, Vec{});
    std::copy_n(lower + pair(count, 0), count, weights);
    for (int j = count - 1; j > 0; --j) {
      const Vec own = weights[j];
      for (int k = 0; k < j; ++k) weights[k] -= lower[pair(j, k)] * own;
    }
    weights[kMost] = sqrt(pivot[count]);
  }

  QUINN_INLINE void mix(int first, int stride, Vec* weights) const {
    in_blocks<kRegisters / 2 - 3>(kMost + 1, [&](int start, auto size) {
      constexpr int kSize = decltype(size)::value;
      const double* solved = reinterpret_cast<const double*>(solved_.data()) + start * stride;
      Vec total[kSize] = {};
      for (int node = 0; node < nodes_; ++node) {
        const Vec part = load(mixing_ + node * draws_, first, draws_);
        QUINN_UNROLL
        for (int j = 0; j < kSize; ++j) total[j] += part * solved[j * stride + node];
      }
      std::copy_n(total, kSize, weights + start);
    });
  }

  const int draws_, nodes_;
  const double *own_, *at_nodes_, *mixing_;
  double distance_[kPairs];
  std::vector<Vec> solved_;  // by neighbour, and then node
};

}  // namespace quinn
