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
#include "outputs.hpp"
#include "straight.hpp"
#include "stretch.hpp"

namespace quinn {

// The mean CDF at some value, its first two derivatives, and how fast the bases change there.
struct Local {
  double cdf, pdf, bend, rate;
};

// Values that are searched for together. With few draws, one alone leaves the processor waiting.
constexpr int kBatch = 8;

typedef float Floats __attribute__((vector_size(kBytes)));

template <class Lanes>
class Draws {
 public:
  using T = Lane<Lanes>;

  // One draw's CDF and its two derivatives, how fast its base changes, and its z-score.
  struct Part {
    Lanes cdf, pdf, bend, rate, z, density, t, at_t;
  };

  Draws(int count, const Outputs& outputs, bool given)
      : count_(count), groups_(1 + (count - 1) / kLanesOf<Lanes>), cells_(outputs.cells()),
        batch_(std::clamp(kVectors / groups_, 1, kBatch)), directed_(outputs.directed),
        exposed_(outputs.exposed), given_(given), table_((kBelow + 2 * cells_ + 6) * groups_),
        maps_(batch_ * groups_), bases_(maps_.size()), parts_(maps_.size()) {
    for (int g = 0; g < 2 * groups_; ++g) row(kLowerDelta)[g] += 1;  // for lanes with no draw
  }

  // Rows of the table: the location, 1 / s, each tail's delta, the stretch's a and b, the turn; if
  // any rows are given, the z-score's mean, 1 over its SD and the mass of the atoms below all else;
  // then the mass below each cell, and each spline's height in the density. The last three carry
  // the draw's share of the mixture.
  static constexpr int kLocation = 0, kToUnit = 1, kLowerDelta = 2, kUpperDelta = 3, kStretch = 4;
  static constexpr int kTurn = 6, kShift = 7, kToWidth = 8, kAtoms = 9, kBelow = 10;
  int groups() const { return groups_; }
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
    for (; count > 0; count -= batch_, values += batch_, found += batch_) {
      const int live = std::min(count, batch_);
      place(live, [&](int i, int) { return values[i] - Lanes{}; });
      if (given_) conditioned<false>(live);
      for (int i = 0; i < live; ++i) {
        found[i] = given_ ? mean(&parts_[i * n]) : mean(&bases_[i * n], &maps_[i * n]);
      }
    }
  }

  // Calls take(i, group, part) for the draws at each value(i, group). A CDF may be NaN.
  template <class Value, class Take>
  QUINN_INLINE void each(int count, Value&& value, Take&& take) {
    const int n = groups_;
    for (int first = 0; first < count; first += batch_) {
      const int live = std::min(count - first, batch_);
      place(live, [&](int i, int g) { return value(first + i, g); });
      if (given_) conditioned<true>(live);
      for (int i = 0; i < live; ++i) {
        if (given_) {
          for (int g = 0; g < n; ++g) take(first + i, g, parts_[i * n + g]);
        } else {
          apart(i, [&](int g, const Part& part) { take(first + i, g, part); });
        }
      }
    }
  }

 private:
  static constexpr int kVectors = 48;  // at a time, which then stay in the first cache
  static constexpr T kOpen = kSingle<Lanes> ? 1e15 : 1e100;  // its square is still finite
  // A CDF's rounding decides a z-score beyond the first. The second is how much it may grow.
  static constexpr T kHighest = kSingle<Lanes> ? 4.9 : 7.5, kGain = kSingle<Lanes> ? 1e3 : 1e6;

  // The slope of the base's argument in the value, and that of its logarithm.
  struct Map {
    Lanes slope = {}, curl = {};
  };

  template <class Value>
  QUINN_INLINE void place(int count, Value&& value) {
    const int n = groups_;
    for (int i = 0; i < count; ++i) {
      for (int g = 0; g < n; ++g) {
        Lanes r = value(i, g) - row(kLocation)[g], slope = row(kToUnit)[g], curl = {};
        if (exposed_) {
          Lanes grown;
          r = straighten(r, row(kTurn)[g], grown);
          slope *= grown, curl = grown > 1 ? Lanes{} + 1 : curl;
        }
        r = clamp(r * row(kToUnit)[g], -kOpen, kOpen);
        if (directed_) {
          Stretch<Lanes> stretch;
          Lanes unused = {};
          r = stretch.forward(r, row(kStretch)[g], row(kStretch + 1)[g]);
          curl += slope * stretch.backward(Lanes{}, Lanes{} + 1, unused, unused);
          slope *= stretch.slope;
        }
        maps_[i * n + g] = {slope, curl};
        bases_[i * n + g].r = r;
        bases_[i * n + g].delta = r < 0 ? row(kLowerDelta)[g] : row(kUpperDelta)[g];
      }
    }
    Base<Lanes>::evaluate(bases_.data(), count * n);
  }

  // Given its neighbours, a draw's CDF is Phi(t), where t = (z - mean) / SD and z is its z-score.
  // A search can do with a rough density, but an answer must be `Sure`.
  template <bool Sure>
  void conditioned(int count) {
    const int n = groups_;
    for (int i = 0; i < count; ++i) {
      apart(i, [&](int g, const Part& part) {
        Part& own = parts_[i * n + g];
        own.cdf = part.cdf, own.pdf = part.pdf, own.bend = part.bend, own.rate = part.rate;
      });
    }
    // Each stage waits on the last, so the processor is kept busy by doing many vectors at a time.
    for (int i = 0; i < count * n; ++i) {
      Part& part = parts_[i];
      part.z = normal_score(part.cdf, 1e-30, part.density);
    }
    for (int i = 0; i < count * n * Sure; ++i) {
      Part& part = parts_[i];
      part.z = min(part.z, Lanes{} + kHighest), part.density = normal_density(part.z);
    }
    for (int i = 0; i < count; ++i) {
      for (int g = 0; g < n; ++g) {
        Part& part = parts_[i * n + g];
        part.t = (part.z - row(kShift)[g]) * row(kToWidth)[g];
        part.at_t = row(kToWidth)[g] > 0 ? normal_density(part.t) : Lanes{};  // 0 with no draw
      }
    }
    for (int i = 0; i < count; ++i) {
      for (int g = 0; g < n; ++g) {
        Part& part = parts_[i * n + g];
        const Lanes tail = part.at_t * mills_ratio(abs(part.t)), to_width = row(kToWidth)[g];
        const Lanes to_density = T(1) / part.density, rise = part.pdf * to_density;
        const Lanes gain = part.at_t * to_width * to_density;
        part.cdf = part.t > 0 ? T(1) - tail : tail;
        part.pdf *= gain;
        part.bend = gain * part.bend + part.pdf * rise * (part.z - part.t * to_width);
        part.rate += rise * to_width;
        if constexpr (Sure) {
          const auto lost = (gain > kGain) & ((part.z > 0) | (part.z < -9));
          part.cdf = lost ? Lanes{} + T(NAN) : part.cdf;
        }
      }
    }
  }

  QUINN_INLINE Local mean(const Part* parts) const {
    Lanes cdf = {}, pdf = {}, bend = {}, rates = {};
    for (const Part* part = parts; part < parts + groups_; ++part) {
      cdf += part->cdf, pdf += part->pdf, bend += part->bend, rates += part->pdf * part->rate;
    }
    const double density = sum(pdf), count = count_;
    return {sum(cdf) / count, density / count, sum(bend) / count, sum(rates) / density};
  }

  // The same sums as the next `mean` has, but for each draw alone.
  template <class Take>
  QUINN_INLINE void apart(int which, Take&& take) {
    const int n = groups_;
    const Base<Lanes>* bases = &bases_[which * n];
    const Map* maps = &maps_[which * n];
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
      const Lanes to_unit = maps[g].slope, speed = position * base.above * base.slope * to_unit;
      const Lanes turn = base.by_r(base.above - base.below, Lanes{} + 1) * to_unit + maps[g].curl;
      take(g, Part{count * (cdf + row(kAtoms)[g]), count * slope * speed,
                   count * speed * (curve * speed + slope * turn),
                   (base.slope + base.rate()) * to_unit});
    }
  }

  QUINN_INLINE Local mean(const Base<Lanes>* bases, const Map* maps) {
    const int n = groups_;
    const T cells = cells_;
    Lanes *position = row(heights() + cells_ + 2), *speed = position + n, *turn = speed + n;
    Lanes *rate = turn + n, lowest = Lanes{} + cells, highest = {};
    for (int g = 0; g < n; ++g) {
      const Base<Lanes>& base = bases[g];
      const Lanes to_unit = maps[g].slope;
      position[g] = cells * base.below;
      speed[g] = position[g] * base.above * base.slope * to_unit;
      turn[g] = base.by_r(base.above - base.below, Lanes{} + 1) * to_unit + maps[g].curl;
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

  struct Slot {
    Lanes lanes = {};
  };

  Lanes* row(int which) { return &table_[which * groups_].lanes; }
  int cell(T position) const { return position > 0 ? std::min<T>(position, cells_ - 1) : 0; }

  const int count_, groups_, cells_, batch_;
  const bool directed_, exposed_, given_;
  std::vector<Slot> table_;  // four rows of working space follow the draws' own
  std::vector<Map> maps_;
  std::vector<Base<Lanes>> bases_;
  std::vector<Part> parts_;
};

}  // namespace quinn
