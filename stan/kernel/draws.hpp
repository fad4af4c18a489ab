// One row's posterior draws, one in each lane, and the mean of their CDFs.
//
// A draw's CDF is a cubic spline in its position, which runs from 0 to `cells`. At any value the
// draws fall in a few neighbouring cells. So the lowest one's cubic serves them all, plus a cubic
// term for each later knot that a draw has passed, and no lane needs a lookup of its own.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

#include "base.hpp"
#include "stretch.hpp"

namespace quinn {

// The mean CDF at some value, its first two derivatives, and how fast the bases change there.
struct Local {
  double cdf, pdf, bend, rate;
};

// Values that are evaluated together. With few draws, one alone leaves the processor waiting.
constexpr int kBatch = 8;

typedef float Floats __attribute__((vector_size(kBytes)));

template <class Lanes>
class Draws {
 public:
  using T = Lane<Lanes>;

  Draws(int count, int cells, bool directed)
      : groups_((count + kWidth - 1) / kWidth), cells_(cells), directed_(directed),
        table_((2 * cells + 12) * groups_), rates_(kBatch * groups_), bases_(kBatch * groups_) {
    for (int g = 0; g < 2 * groups_; ++g) row(kLowerDelta)[g] += 1;  // for lanes with no draw
  }

  // Rows of the table: the location, 1 / s, each tail's delta, the stretch's a and b, the mass
  // below each cell, and each spline's height in the density. The last two carry the draw's share
  // of the mixture.
  static constexpr int kLocation = 0, kToUnit = 1, kLowerDelta = 2, kUpperDelta = 3, kStretch = 4;
  static constexpr int kBelow = 6;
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

  void at(const T* values, int count, Local* found) {
    const int n = groups_;
    for (int i = 0; i < count; ++i) {
      for (int g = 0; g < n; ++g) {
        Base<Lanes>& base = bases_[i * n + g];
        base.r = (values[i] - row(kLocation)[g]) * row(kToUnit)[g];
        Lanes& rate = rates_[i * n + g].lanes = row(kToUnit)[g];
        if (directed_) {
          Stretch<Lanes> stretch;
          base.r = stretch.forward(base.r, row(kStretch)[g], row(kStretch + 1)[g]);
          rate *= stretch.slope;
        }
        base.delta = base.r < 0 ? row(kLowerDelta)[g] : row(kUpperDelta)[g];
      }
    }
    Base<Lanes>::evaluate(bases_.data(), count * n);
    for (int i = 0; i < count; ++i) found[i] = mean(&bases_[i * n], &rates_[i * n].lanes);
  }

 private:
  QUINN_INLINE Local mean(const Base<Lanes>* bases, const Lanes* to_units) {
    const int n = groups_;
    const T cells = cells_;
    Lanes *position = row(heights() + cells_ + 2), *speed = position + n, *turn = speed + n;
    Lanes *rate = turn + n, lowest = Lanes{} + cells, highest = {};
    for (int g = 0; g < n; ++g) {
      const Base<Lanes>& base = bases[g];
      const Lanes to_unit = to_units[g];
      position[g] = cells * base.below;
      speed[g] = position[g] * base.above * base.slope * to_unit;
      turn[g] = base.by_r(base.above - base.below, Lanes{} + 1) * to_unit;
      rate[g] = (base.slope + base.rate()) * to_unit;
      lowest = min(lowest, position[g]);
      highest = max(highest, position[g]);
    }

    Lanes cdf = {}, cubes = {}, pdf = {}, bend = {}, rates = {};
    const auto add_slopes = [&](int g, Lanes slope, Lanes curve) {
      pdf += slope * speed[g];
      rates += slope * speed[g] * rate[g];
      bend += speed[g] * (curve * speed[g] + slope * turn[g]);
    };
    const int first = cell(least(lowest)), last = cell(-least(-highest));
    const Lanes *e = row(heights() + first), *below = row(kBelow + first);
    for (int g = 0; g < n; ++g) {
      const Lanes t = position[g] - T(first), rise = e[g + n] - e[g];
      const Lanes start = e[g] + rise / 2, bow = (e[g + 2 * n] - e[g + n] - rise) * t;
      cdf += below[g] + t * (start + t * (rise / 2 + bow * T(1.0 / 6)));
      add_slopes(g, start + t * (rise + bow / 2), rise + bow);
    }
    for (int knot = first + 1; knot <= last; ++knot, e += n) {
      for (int g = 0; g < n; ++g) {
        const Lanes t = max(position[g] - T(knot), Lanes{});
        const Lanes curve = t * (e[g + 3 * n] - e[g] - 3 * (e[g + 2 * n] - e[g + n]));
        cubes += curve * t * t;
        add_slopes(g, curve * t / 2, curve);
      }
    }
    const double density = sum(pdf);
    return {sum(cdf + cubes * T(1.0 / 6)), density, sum(bend), sum(rates) / density};
  }

  static constexpr int kWidth = kBytes / sizeof(T);
  struct Slot {
    Lanes lanes = {};
  };

  Lanes* row(int which) { return &table_[which * groups_].lanes; }
  int cell(T position) const { return position > 0 ? std::min<T>(position, cells_ - 1) : 0; }

  const int groups_, cells_;
  const bool directed_;
  std::vector<Slot> table_;  // four rows of working space follow the draws' own
  std::vector<Slot> rates_;  // of each base's argument, per unit of the value
  std::vector<Base<Lanes>> bases_;
};

}  // namespace quinn
