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
#include "normal.hpp"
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

  Draws(int count, int cells, bool directed, bool given)
      : count_(count), groups_((count + kWidth - 1) / kWidth), cells_(cells), directed_(directed),
        given_(given), table_((kBelow + 2 * cells + 6) * groups_), rates_(kBatch * groups_),
        bases_(kBatch * groups_), parts_(given * kBatch * groups_) {
    for (int g = 0; g < 2 * groups_; ++g) row(kLowerDelta)[g] += 1;  // for lanes with no draw
  }

  // Rows of the table: the location, 1 / s, each tail's delta, the stretch's a and b; if any rows
  // are given, the z-score's mean, 1 over its SD and the mass of the atoms below all else; then the
  // mass below each cell, and each spline's height in the density. The last three carry the draw's
  // share of the mixture.
  static constexpr int kLocation = 0, kToUnit = 1, kLowerDelta = 2, kUpperDelta = 3, kStretch = 4;
  static constexpr int kShift = 6, kToWidth = 7, kAtoms = 8, kBelow = 9;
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
    if (given_) return conditioned(count, found);
    for (int i = 0; i < count; ++i) found[i] = mean(&bases_[i * n], &rates_[i * n].lanes);
  }

 private:
  // One draw's CDF and its two derivatives, how fast its base changes, and its z-score.
  struct Part {
    Lanes cdf, pdf, bend, rate, z, density, t, at_t;
  };

  // Given its neighbours, a draw's CDF is Phi(t), where t = (z - mean) / SD and z is its z-score.
  void conditioned(int count, Local* found) {
    const int n = groups_;
    for (int i = 0; i < count; ++i) apart(&bases_[i * n], &rates_[i * n].lanes, &parts_[i * n]);
    // Each stage waits on the last, so the processor is kept busy by doing many vectors at a time.
    for (int i = 0; i < count * n; ++i) {
      Part& part = parts_[i];
      part.z = normal_score(part.cdf, 1e-30, part.density);
    }
    for (int i = 0; i < count; ++i) {
      for (int g = 0; g < n; ++g) {
        Part& part = parts_[i * n + g];
        part.t = (part.z - row(kShift)[g]) * row(kToWidth)[g];
        part.at_t = row(kToWidth)[g] > 0 ? normal_density(part.t) : Lanes{};  // 0 with no draw
      }
    }
    for (int i = 0; i < count; ++i) {
      Lanes cdf = {}, pdf = {}, bend = {}, rates = {};
      for (int g = 0; g < n; ++g) {
        const Part& part = parts_[i * n + g];
        const Lanes tail = part.at_t * mills_ratio(abs(part.t)), to_width = row(kToWidth)[g];
        const Lanes to_density = T(1) / part.density, rise = part.pdf * to_density;
        const Lanes own = part.at_t * to_width * rise;
        cdf += part.t > 0 ? T(1) - tail : tail;
        pdf += own;
        bend += part.at_t * to_width * to_density * part.bend;
        bend += own * rise * (part.z - part.t * to_width);
        rates += own * (part.rate + rise * to_width);
      }
      const double density = sum(pdf);
      found[i] = {sum(cdf) / double(count_), density / count_, sum(bend) / count_,
                  sum(rates) / density};
    }
  }

  // The same sums as `mean` has, but for each draw alone.
  QUINN_INLINE void apart(const Base<Lanes>* bases, const Lanes* to_units, Part* parts) {
    const int n = groups_;
    const T cells = cells_, count = count_;
    Lanes lowest = Lanes{} + T(1), highest = {};
    for (int g = 0; g < n; ++g) {
      lowest = min(lowest, bases[g].below), highest = max(highest, bases[g].below);
    }
    const int first = cell(cells * least(lowest)), last = cell(-cells * least(-highest));
    for (int g = 0; g < n; ++g) {
      const Base<Lanes>& base = bases[g];
      const Lanes *e = row(heights() + first) + g, position = cells * base.below;
      const Lanes t = position - T(first), rise = e[n] - e[0];
      const Lanes start = e[0] + rise / 2, bow = (e[2 * n] - e[n] - rise) * t;
      Lanes cdf = row(kBelow + first)[g] + t * (start + t * (rise / 2 + bow * T(1.0 / 6)));
      Lanes slope = start + t * (rise + bow / 2), curve = rise + bow;
      for (int knot = first + 1; knot <= last; ++knot, e += n) {
        const Lanes past = max(position - T(knot), Lanes{});
        const Lanes more = past * (e[3 * n] - e[0] - 3 * (e[2 * n] - e[n]));
        cdf += more * past * past * T(1.0 / 6), slope += more * past / 2, curve += more;
      }
      const Lanes speed = position * base.above * base.slope * to_units[g];
      const Lanes turn = base.by_r(base.above - base.below, Lanes{} + 1) * to_units[g];
      parts[g].cdf = count * (cdf + row(kAtoms)[g]);
      parts[g].pdf = count * slope * speed;
      parts[g].bend = count * speed * (curve * speed + slope * turn);
      parts[g].rate = (base.slope + base.rate()) * to_units[g];
    }
  }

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

  const int count_, groups_, cells_;
  const bool directed_, given_;
  std::vector<Slot> table_;  // four rows of working space follow the draws' own
  std::vector<Slot> rates_;  // of each base's argument, per unit of the value
  std::vector<Base<Lanes>> bases_;
  std::vector<Part> parts_;
};

}  // namespace quinn
