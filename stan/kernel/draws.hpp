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
      : groups_((count + kWidth - 1) / kWidth), cells_(cells), table_((2 * cells + 8) * groups_) {}

  // Rows of the table: the location, half of 1 / s, the mass below each cell, and each spline's
  // height in the density. The last two carry the draw's share of the mixture.
  static constexpr int kLocation = 0, kHalfUnit = 1, kBelow = 2;
  int heights() const { return kBelow + cells_; }

  // Fills a row from `count` vectors of doubles.
  QUINN_INLINE void put(int which, const Vec* values, int count) {
    typedef T Narrow __attribute__((vector_size(kLanes * sizeof(T))));
    T* place = reinterpret_cast<T*>(row(which));
    for (int g = 0; g < count; ++g, place += kLanes) {
      const Narrow narrow = __builtin_convertvector(values[g], Narrow);
      std::memcpy(place, &narrow, sizeof(narrow));
    }
  }

  // The angles are those of Student in likelihood.hpp.
  Local at(double value) {
    for (int g = 0; g < groups_; ++g) {
      const Lanes tan = tangent(value, g);
      Lanes root = 1 + tan * tan;
      for (int i = 0; i < kWidth; ++i) root[i] = std::sqrt(root[i]);
      row(cosines())[g] = 1 / root;
    }
    return finish<true>(value, [&](int g, Lanes) { return row(cosines())[g]; });
  }

  // The CDF alone, within 0.03 s of where `rough` was last evaluated. A short series corrects
  // that call's cosines to 1e-11, which is faster than new roots.
  double cdf_near(double value, Draws<float>& rough) {
    typedef float Seed __attribute__((vector_size(kLanes * sizeof(float))));
    const float* seeds = reinterpret_cast<const float*>(rough.row(cosines()));
    return finish<false>(value, [&](int g, Vec tan) {
             Seed seed;
             std::memcpy(&seed, seeds + kLanes * g, sizeof(seed));
             const Vec cos = __builtin_convertvector(seed, Vec);
             const Vec miss = 1 - (1 + tan * tan) * (cos * cos);
             return cos * polynomial(miss, 1, 0.5, 0.375, 0.3125, 35.0 / 128, 63.0 / 256);
           }).cdf;
  }

 private:
  friend class Draws<double>;
  typedef T Lanes __attribute__((vector_size(kBytes)));
  static constexpr int kWidth = kBytes / sizeof(T);
  struct Slot {
    Lanes lanes = {};
  };

  Lanes* row(int which) { return &table_[which * groups_].lanes; }
  int cosines() const { return heights() + cells_ + 2; }
  int cell(T position) const { return position > 0 ? std::min<T>(position, cells_ - 1) : 0; }
  Lanes tangent(T value, int g) { return (value - row(kLocation)[g]) * row(kHalfUnit)[g]; }

  static double across(Lanes x) {
    double all = 0;
    for (int i = 0; i < kWidth; ++i) all += x[i];
    return all;
  }

  template <bool Slopes, class Cosine>
  Local finish(T value, Cosine cosine) {
    const int n = groups_;
    const T cells = cells_;
    Lanes *position = row(cosines() + 1), *speed = position + n, *turn = speed + n;
    Lanes lowest = Lanes{} + cells, highest = {};
    for (int g = 0; g < n; ++g) {
      const Lanes tan = tangent(value, g), cos = cosine(g, tan), sin = tan * cos;
      const Lanes here = cells / 2 + sin * (cells * 3 / 4 - cells / 4 * sin * sin);
      position[g] = here;
      lowest = lowest < here ? lowest : here;
      highest = highest > here ? highest : here;
      if constexpr (Slopes) {
        const Lanes rate = cos * row(kHalfUnit)[g], cos2 = cos * cos;
        speed[g] = cells * 3 / 4 * rate * cos2 * cos2;
        turn[g] = -5 * sin * rate;
      }
    }
    T low = cells, high = 0;
    for (int i = 0; i < kWidth; ++i) {
      low = std::min(low, lowest[i]);
      high = std::max(high, highest[i]);
    }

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

  const int groups_, cells_;
  std::vector<Slot> table_;  // four rows of working space follow the draws' own
};

}  // namespace quinn
