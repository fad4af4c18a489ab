// The CDFs of some draws apart, one in each lane, and their inverses, given the network's outputs.
//
// A draw's CDF is a cubic in each cell of its splines. So a quantile needs the cell, the root of
// that cubic, and the base's inverse, which is in closed form.
#pragma once

#include <algorithm>
#include <vector>

#include "inverse_base.hpp"
#include "normal.hpp"
#include "outputs.hpp"
#include "straight.hpp"
#include "stretch.hpp"

namespace quinn {

QUINN_INLINE Vec normal_cdf(Vec z) {
  const Vec tail = normal_density(z) * mills_ratio(abs(z));
  return z > 0 ? 1 - tail : tail;
}

class EachDraw {
 public:
  EachDraw(const Outputs& outputs, double floor)
      : outputs_(outputs), cells_(outputs.cells()), floor_(floor), area_(outputs.areas()),
        height_(area_.size()), below_(cells_ + 1) {}

  // Takes the outputs and then the turn, which lie `stride` vectors apart.
  void set(const Vec* out, int stride) {
    location_ = out[Outputs::kLocation * stride];
    spread_ = floor_ + exp(clamp(out[Outputs::kSpread * stride], -80, 80));
    lower_delta_ = exp(clamp(out[outputs_.lower_tail() * stride], -20, 20));
    upper_delta_ = exp(clamp(out[outputs_.upper_tail() * stride], -20, 20));
    for (int j = 0; j < 2 * outputs_.directed; ++j) {
      stretch_[j] = out[(outputs_.first_stretch() + j) * stride];
    }
    turn_ = out[outputs_.count * stride];
    const Vec* logits = out + outputs_.first_logit() * stride;
    const Vec total = softmax<false>(logits, stride, area_.data(), height_).total;
    const Vec share = 1 / (double(cells_) * total);
    for (Vec& height : height_) height *= share;
    const Vec* e = heights();
    for (int c = 0; c < cells_; ++c) {
      below_[c + 1] = below_[c] + (e[c] + 4 * e[c + 1] + e[c + 2]) * (1.0 / 6);
    }
  }

  int cells() const { return cells_; }
  int n_atoms() const { return outputs_.atoms; }
  Vec location() const { return location_; }
  const Vec* heights() const { return &height_[outputs_.atoms]; }
  Vec atom(int which) const { return height_[which] * double(cells_); }

  Vec first_atoms(int count) const {
    Vec total = {};
    for (int k = 0; k < count; ++k) total += atom(k);
    return total;
  }

  // Replaces each value by the h of base.hpp there.
  void to_h(Vec* r, int count) const {
    const Vec to_unit = 1 / spread_, to_lower = 1 / lower_delta_, to_upper = 1 / upper_delta_;
    for (; count > 0; count -= kStaged, r += kStaged) {
      const int n = std::min(count, kStaged);
      Vec slope;
      for (int i = 0; i < n; ++i) r[i] -= location_;
      for (int i = 0; i < n * outputs_.exposed; ++i) r[i] = straighten(r[i], turn_, slope);
      for (int i = 0; i < n; ++i) r[i] = clamp(r[i] * to_unit, -kOpen, kOpen);
      for (int i = 0; i < n * outputs_.directed; ++i) {
        r[i] = Stretch<Vec>().forward(r[i], stretch_[0], stretch_[1]);
      }
      sinh_asinh(r, n, {splat(0.5), splat(0.5)}, {lower_delta_, upper_delta_});
      for (int i = 0; i < n; ++i) r[i] *= r[i] < 0 ? to_lower : to_upper;
    }
  }

  // Undoes `to_h`.
  void from_h(Vec* r, int count) const {
    for (; count > 0; count -= kStaged, r += kStaged) {
      const int n = std::min(count, kStaged);
      from_base_h(r, n, lower_delta_, upper_delta_);
      for (int i = 0; i < n * outputs_.directed; ++i) {
        r[i] = Stretch<Vec>::inverse(r[i], stretch_[0], stretch_[1]);
      }
      for (int i = 0; i < n; ++i) r[i] *= spread_;
      for (int i = 0; i < n * outputs_.exposed; ++i) r[i] = unstraighten(r[i], turn_);
      for (int i = 0; i < n; ++i) r[i] += location_;
    }
  }

  // Replaces each value by the continuous part's probability up to it.
  void cdf(Vec* v, int count) const {
    to_h(v, count);
    for (int i = 0; i < count; ++i) v[i] = exp(-v[i]);
    for (int i = 0; i < count; ++i) v[i] = double(cells_) / (1 + v[i]);
    for (int i = 0; i < count;) {
      const Cubic own = cubic([&](int c) { return v[i] > double(c); });
      Vec t = v[i] - own.cell;
      do {  // neighbouring values most often share their cells
        v[i] = own.below + own.rise(t);
      } while (++i < count && !any(abs((t = v[i] - own.cell) - 0.5) > 0.5));
    }
  }

  // Undoes `cdf`, or gives NaN.
  void quantiles(Vec* mass, int count) const {
    for (; count > 0; count -= kStaged, mass += kStaged) {
      const int n = std::min(count, kStaged);
      Root roots[kStaged];
      for (int i = 0; i < n; ++i) {
        roots[i].start(cubic([&](int c) { return below_[c] < mass[i]; }), mass[i]);
      }
      for (int steps = 0, moved = true; moved && steps < kMostSteps; ++steps) {
        moved = false;
        for (int i = 0; i < n; ++i) {
          if (any(roots[i].moving)) roots[i].step(), moved = true;
        }
      }
      for (int i = 0; i < n; ++i) mass[i] = logit((roots[i].cell + roots[i].t) / double(cells_));
      from_h(mass, n);
      for (int i = 0; i < n; ++i) {
        mass[i] = roots[i].moving | (roots[i].t != roots[i].t) ? splat(NAN) : mass[i];
      }
    }
  }

 private:
  static constexpr double kOpen = 1e100;  // stands for an open end, and its square is still finite
  static constexpr int kMostSteps = 60;
  static constexpr double kLastStep = 1e-7;  // Newton's error is about the square of its last step

  struct Cubic {
    Vec cell, below, a1, a2, a3;
    QUINN_INLINE Vec rise(Vec t) const { return t * (a1 + t * (a2 + t * a3)); }
  };

  // Where in its cell a cubic reaches some mass, by Newton's method guarded by bisection.
  struct Root : Cubic {
    Vec target, t, low, high;
    Mask moving;

    QUINN_INLINE void start(const Cubic& own, Vec mass) {
      static_cast<Cubic&>(*this) = own;
      target = mass - below, low = Vec{}, high = splat(1);
      t = clamp(target / (a1 + a2 + a3), 0, 1);
      moving = (t > 0) & (t < 1);
    }

    QUINN_INLINE void step() {
      const Vec miss = rise(t) - target;
      const Vec step = miss / (a1 + t * (2 * a2 + 3 * t * a3)), next = t - step;
      low = miss < 0 ? t : low, high = miss > 0 ? t : high;
      const Mask trusted = (next >= low) & (next <= high);
      t = moving ? (trusted ? next : 0.5 * (low + high)) : t;
      // An extreme level puts the root next to an end, so the test is relative.
      moving &= ~(trusted & (abs(step) <= kLastStep * min(t, 1 - t) + 4e-16 * t));
    }
  };

  // Returns the cubic of the last cell whose start each lane is past.
  template <class Past>
  QUINN_INLINE Cubic cubic(Past&& is_past) const {
    const Vec* e = heights();
    Vec cell = {}, below = {}, e0 = e[0], e1 = e[1], e2 = e[2];
    for (int c = 1; c < cells_; ++c) {
      const Mask past = is_past(c);
      cell = past ? splat(c) : cell, below = past ? below_[c] : below;
      e0 = past ? e[c] : e0, e1 = past ? e[c + 1] : e1, e2 = past ? e[c + 2] : e2;
    }
    return {cell, below, (e0 + e1) * 0.5, (e1 - e0) * 0.5, (e0 - 2 * e1 + e2) * (1.0 / 6)};
  }

  const Outputs outputs_;
  const int cells_;
  const double floor_;
  const std::vector<double> area_;   // of each logit
  std::vector<Vec> height_, below_;  // each logit's in the density, and the mass below each cell
  Vec location_ = {}, spread_ = {}, lower_delta_ = {}, upper_delta_ = {}, stretch_[2] = {};
  Vec turn_ = {};
};

}  // namespace quinn
