// One row's posterior draws, one in each lane, and the mean of their CDFs.
//
// A draw's CDF is a cubic spline in its position, which runs from 0 to `cells`. At any value the
// draws fall in a few neighbouring cells. So the lowest one's cubic serves them all, plus a cubic
// term for each later knot that a draw has passed, and no lane needs a lookup of its own.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "simd.hpp"

namespace quinn {

// The mean CDF at some value, and its first two derivatives.
struct Local {
  double cdf, pdf, bend;
};

template <class T>
class Draws {
 public:
  Draws(int count, int cells)
      : groups_((count + kWidth - 1) / kWidth), cells_(cells), table_((2 * cells + 9) * groups_) {}

  // Rows of the table: the location, half of 1 / s, the mass below each cell, and each spline's
  // height in the density. The last two carry the draw's share of the mixture.
  static constexpr int kLocation = 0, kHalfUnit = 1, kBelow = 2;
  int heights() const { return kBelow + cells_; }

  // Stores one vector of doubles, as the lanes from kLanes * place on.
  QUINN_INLINE void put(int which, int place, Vec values) {
    typedef T Narrow __attribute__((vector_size(kLanes * sizeof(T))));
    const Narrow narrow = __builtin_convertvector(values, Narrow);
    std::memcpy(reinterpret_cast<T*>(row(which)) + kLanes * place, &narrow, sizeof(narrow));
  }

  double total(int which) {
    Lanes all = {};
    for (int g = 0; g < groups_; ++g) all += row(which)[g];
    return across(all);
  }

  template <bool Slopes>
  Local at(double value) {
    const int n = groups_;
    const T v = value, cells = cells_;
    const Lanes *location = row(kLocation), *half_unit = row(kHalfUnit);
    Lanes *tan = row(2 * cells_ + 4), *cos = tan + n, *position = cos + n;
    Lanes *speed = position + n, *turn = speed + n;
    for (int g = 0; g < n; ++g) {
      tan[g] = (v - location[g]) * half_unit[g];
      Lanes root = 1 + tan[g] * tan[g];
      for (int i = 0; i < kWidth; ++i) root[i] = std::sqrt(root[i]);
      cos[g] = 1 / root;
    }
    Lanes lowest = Lanes{} + cells, highest = {};
    for (int g = 0; g < n; ++g) {
      const Lanes sin = tan[g] * cos[g];
      const Lanes here = cells / 2 + sin * (cells * 3 / 4 - cells / 4 * sin * sin);
      position[g] = here;
      lowest = lowest < here ? lowest : here;
      highest = highest > here ? highest : here;
      if constexpr (Slopes) {
        const Lanes rate = cos[g] * half_unit[g], cos2 = cos[g] * cos[g];
        speed[g] = cells * 3 / 4 * rate * cos2 * cos2;
        turn[g] = -5 * sin * rate;
      }
    }
    T low = cells, high = 0;
    for (int i = 0; i < kWidth; ++i) low = std::min(low, lowest[i]), high = std::max(high, highest[i]);

    Lanes cdf = {}, cubes = {}, pdf = {}, bend = {};
    const auto add_slopes = [&](int g, Lanes slope, Lanes curve) {
      pdf += slope * speed[g];
      bend += speed[g] * (curve * speed[g] + slope * turn[g]);
    };
    const int first = cell(low), last = cell(high);
    const Lanes *e = row(heights() + first), *below = row(kBelow + first);
    for (int g = 0; g < n; ++g) {
      const Lanes t = position[g] - T(first), rise = e[g + n] - e[g];
      const Lanes start = e[g] + rise / 2, bow = (e[g + 2 * n] - e[g + n] - rise) * t;
      cdf += below[g] + t * (start + t * (rise / 2 + bow * T(1.0 / 6)));
      if constexpr (Slopes) add_slopes(g, start + t * (rise + bow / 2), rise + bow);
    }
    for (int knot = first + 1; knot <= last; ++knot, e += n) {
      for (int g = 0; g < n; ++g) {
        const Lanes beyond = position[g] - T(knot), t = beyond > 0 ? beyond : Lanes{};
        const Lanes curve = t * (e[g + 3 * n] - e[g] - 3 * (e[g + 2 * n] - e[g + n]));
        cubes += curve * t * t;
        if constexpr (Slopes) add_slopes(g, curve * t / 2, curve);
      }
    }
    return {across(cdf) + across(cubes) / 6, across(pdf), across(bend)};
  }

 private:
  typedef T Lanes __attribute__((vector_size(kBytes)));
  static constexpr int kWidth = kBytes / sizeof(T);
  struct Slot {
    Lanes lanes = {};
  };

  int cell(double position) const { return position > 0 ? std::min<double>(position, cells_ - 1) : 0; }

  Lanes* row(int which) { return &table_[which * groups_].lanes; }

  static double across(Lanes x) {
    double all = 0;
    for (int i = 0; i < kWidth; ++i) all += x[i];
    return all;
  }

  const int groups_, cells_;
  std::vector<Slot> table_;  // five rows of working space follow the draws' own
};

}  // namespace quinn
