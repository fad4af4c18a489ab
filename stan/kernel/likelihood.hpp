// Each kind of row's log-likelihood and its partials in the network's outputs.
//
// `locate` takes a tile, and the other functions one vector of rows. `out` points at the first
// output, with later outputs kTile apart, and each output is replaced by its partial times the
// row's frequency. `row` points likewise at the row's fields. The plain twins are in
// include/likelihood.stan.
//
// With theta = softmax(u), a row's likelihood is L = sum_k theta_k b_k, and
//   d log L / d u_k = theta_k b_k / L - theta_k.
#pragma once

#include <vector>

#include "base.hpp"
#include "dense.hpp"
#include "outputs.hpp"
#include "stretch.hpp"

namespace quinn {

constexpr Real kNever = -1e30f;  // the logit of a term that takes no part

// Where a row's fields stand, as Problem.write_rows lays them out. All rows have a frequency.
// The paper's then have b for each logit. An adaptive model's exact rows stop at the lower end,
// which is their value, and its intervals go on to 1 for each atom that they cover.
enum Field { kFrequency, kBasis = 1, kLower = 1, kUpper, kWidth, kCovers };

// The three quadratic B-splines alive at position t of a unit cell, and their slopes.
struct Quadratics {
  Vec value[3], slope[3];

  explicit Quadratics(Vec t) {
    const Vec rest = Real(1) - t;
    value[0] = Real(0.5) * rest * rest;
    value[1] = Real(0.5) + t * rest;
    value[2] = Real(0.5) * t * t;
    slope[0] = -rest;
    slope[1] = rest - t;
    slope[2] = t;
  }
};

class Likelihood {
 public:
  Likelihood(const Outputs& outputs, double floor)
      : outputs_(outputs), atoms_(outputs.atoms), cells_(outputs.cells()),
        logits_(outputs.logits()), floor_(floor), area_(outputs.areas()), share_(logits_),
        b_(logits_), slope_(logits_), first_(logits_) {}

  // The paper's model.
  QUINN_INLINE Vec fixed(Vec* u, const Vec* row) {
    const Vec weight = row[kFrequency];
    const Vec* b = row + kBasis * kTile;
    Vec* e = share_.data();
    const int n = logits_;
    const Vec top = largest(u, kTile, n);
    Vec total = {}, mixed = {};
    for (int k = 0; k < n; ++k) {
      e[k] = exp_negative(u[k * kTile] - top);
      total += e[k];
      mixed += e[k] * b[k * kTile];
    }
    if (__builtin_expect(any(mixed < Real(1e-25)), 0)) return fixed_saturated(u, row, top, total);
    const Vec to_mixed = weight / mixed, to_total = weight / total;
    for (int k = 0; k < n; ++k) u[k * kTile] = e[k] * (b[k * kTile] * to_mixed - to_total);
    return weight * log(mixed / total);
  }

  // Evaluates the base for a tile's vectors, ahead of `exact` (one end) or `interval` (two).
  QUINN_INLINE void locate(const Vec* out, const Vec* row, int vectors, int ends) {
    for (int v = 0; v < vectors; ++v) {
      frames_[v] = Frame(out + v, floor_);
      const Vec lower = out[outputs_.lower_tail() * kTile + v];
      const Vec upper = out[outputs_.upper_tail() * kTile + v];
      for (int end = 0; end < ends; ++end) {
        Base<Vec>& base = bases_[v * ends + end];
        base.r = frames_[v].standardise(row[(kLower + end) * kTile + v]);
        if (outputs_.directed) {
          const Vec* ab = out + outputs_.first_stretch() * kTile + v;
          base.r = stretches_[v * ends + end].forward(base.r, ab[0], ab[kTile]);
        }
        base.delta = base.r < Real(0) ? lower : upper;
      }
    }
    for (int i = 0; i < vectors * ends; ++i) bases_[i].delta = exp(bases_[i].delta);
    Base<Vec>::evaluate(bases_, vectors * ends);
  }

  // An exact value y under the adaptive model, in the tile's vector v. With f the spline density,
  //   log L = log f + log z (1 - z) + log h' - log s,   d log L / d h = z (1 - z) f' / f + 1 - 2 z.
  QUINN_INLINE Vec exact(Vec* out, const Vec* row, int v) {
    const Frame& frame = frames_[v];
    const Base<Vec>& base = bases_[v];
    const Vec weight = row[kFrequency];
    const Vec position = base.below * Real(cells_);
    const Vec cell = clamp(round(position - Real(0.5)), 0, cells_ - 1);
    const Quadratics basis(position - cell);

    Vec* u = out + outputs_.first_logit() * kTile;
    Vec* spline = u + atoms_ * kTile;
    Vec live[3] = {spline[0], spline[kTile], spline[2 * kTile]};
    Vec index = splat(1);
    for (int c = 1; c < cells_; ++c, index += Real(1)) {
      const Mask here = cell == index;
      QUINN_UNROLL
      for (int j = 0; j < 3; ++j) live[j] = here ? spline[(c + j) * kTile] : live[j];
    }
    // The numerator has its own maximum, so it survives any saturation of the softmax.
    const Vec peak = max(max(live[0], live[1]), live[2]);
    Vec f = {}, slope = {};
    QUINN_UNROLL
    for (int j = 0; j < 3; ++j) {
      const Vec e = exp_negative(live[j] - peak);
      live[j] = e * basis.value[j];
      f += live[j];
      slope += e * basis.slope[j];
    }
    const Vec to_f = Real(1) / f;
    QUINN_UNROLL
    for (int j = 0; j < 3; ++j) live[j] *= weight * to_f;

    const auto [top, total] = softmax<true>(u, kTile, area_.data(), share_);
    const Vec to_total = -weight / total;
    const Vec* e = share_.data();
    for (int k = 0; k < atoms_; ++k) u[k * kTile] = e[k] * to_total;
    index = Vec{};
    Mask second = {}, third = {};
    for (int k = 0; k < cells_ + 2; ++k, index += Real(1)) {
      const Mask first = cell == index;
      const Vec own = first ? live[0] : second ? live[1] : third ? live[2] : Vec{};
      spline[k * kTile] = own + e[atoms_ + k] * to_total;
      third = second;
      second = first;
    }

    const Vec by_z = slope * to_f * Real(cells_);
    const Vec by_h = weight * (by_z * base.below * base.above + base.above - base.below);
    Pull pull;
    add_end(pull, v, by_h, weight);
    store(pull, frame, out);
    const Vec rest = base.larger * base.larger * stretched(v, base.slope) * frame.to_unit;
    return weight * (peak - top - abs(base.h) + log(f / total * rest));
  }

  // An interval under the adaptive model. An atom alone has no width.
  //
  // The splines give the mass dz F, where F is their mean density over the interval, and
  //   dz = z(hi) (1 - z(lo)) (1 - exp(-dh)).
  // As a logarithm that survives however remote the interval is. If it is narrow, dh comes from
  // the slopes at its ends, since the difference would cancel.
  QUINN_INLINE Vec interval(Vec* out, const Vec* row, int v) {
    const Frame& frame = frames_[v];
    const Base<Vec>& lo = bases_[2 * v];
    const Base<Vec>& hi = bases_[2 * v + 1];
    const Vec weight = row[kFrequency], dr = row[kWidth * kTile] * frame.to_unit;
    const Vec* covers = row + kCovers * kTile;
    const Vec rate = max(stretched(2 * v, lo.rate()), stretched(2 * v + 1, hi.rate()));
    const Mask wide = (dr * rate > kNarrow) & (hi.h > lo.h);
    const Vec slopes = stretched(2 * v, lo.slope) + stretched(2 * v + 1, hi.slope);
    const Vec dh = max(wide ? hi.h - lo.h : Real(0.5) * slopes * dr, splat(1e-30f));
    const Vec missed = exp_negative(-dh);
    const Vec series = dh * polynomial(dh, 1, -0.5, 1.0 / 6, -1.0 / 24, 1.0 / 120, -1.0 / 720);
    const Vec caught = dh < Real(0.1) ? series : Real(1) - missed;
    const Vec remote = min(hi.h, Vec{}) - max(lo.h, Vec{});
    const Vec log_dz = dr > Real(0) ? remote + log(lo.larger * hi.larger * caught) : splat(kNever);
    const Vec length = hi.below * lo.above * caught * Real(cells_);
    average_splines(lo.below * Real(cells_), max(length, splat(1e-20f)));

    Vec* u = out + outputs_.first_logit() * kTile;
    const auto [top, total] = softmax<true>(u, kTile, area_.data(), share_);
    for (int k = 0; k < atoms_; ++k) b_[k] = covers[k * kTile];
    Vec peak = splat(kNever);
    for (int k = 0; k < logits_; ++k) {
      Vec& logit = u[k * kTile];
      logit = b_[k] > Real(0) ? (k < atoms_ ? logit : logit + log_dz) : splat(kNever);
      peak = max(peak, logit);
    }
    Vec mixed = {}, slope = {}, first = {};
    for (int k = 0; k < logits_; ++k) {
      const Vec e = exp_negative(u[k * kTile] - peak);
      mixed += u[k * kTile] = e * b_[k];
      slope += e * slope_[k];
      first += e * first_[k];
    }
    const Vec to_mixed = weight / mixed, to_total = weight / total;
    for (int k = 0; k < logits_; ++k) u[k * kTile] = u[k * kTile] * to_mixed - share_[k] * to_total;

    // The mass changes by f(hi) dz(hi) - f(lo) dz(lo) = dz (F' dz(hi) + f(lo) d log dz).
    first *= to_mixed;
    const Vec by_dh = first * (missed / caught);
    const Vec by_ends = wide ? by_dh : Vec{}, by_slopes = wide ? Vec{} : Real(0.5) * by_dh * dh;
    const Vec by_lo = -first * lo.below - by_ends;
    const Vec by_hi = (slope * to_mixed * Real(cells_) * hi.below + first) * hi.above + by_ends;
    Pull pull;
    add_end(pull, 2 * v, by_lo, by_slopes);
    add_end(pull, 2 * v + 1, by_hi, by_slopes);
    store(pull, frame, out);
    return weight * (peak - top + log(mixed / total));
  }

  // Sets the partials that come through the base, from those in h at each of vector v's ends.
  QUINN_INLINE void through_base(int v, int ends, const Vec* by_h, Vec* by_out) const {
    Pull pull;
    for (int end = 0; end < ends; ++end) add_end(pull, v * ends + end, by_h[end], Vec{});
    store(pull, frames_[v], by_out);
  }

  const Base<Vec>& base(int end) const { return bases_[end]; }

 private:
  // At this width, relative to the base's detail, both ways to find dh are good to about 2e-5.
  static constexpr Real kNarrow = kSingle<Vec> ? 0.015 : 1e-4;

  // mu and s.
  struct Frame {
    Vec location, excess, to_unit;

    Frame() = default;
    QUINN_INLINE Frame(const Vec* out, Real floor)
        : location(out[Outputs::kLocation * kTile]), excess(exp(out[Outputs::kSpread * kTile])),
          to_unit(Real(1) / (floor + excess)) {}
    QUINN_INLINE Vec standardise(Vec y) const { return (y - location) * to_unit; }
  };

  // The partials that come through the base: in r, in log(1 / s), and in its own outputs.
  struct Pull {
    Vec r = {}, to_unit = {}, lower_tail = {}, upper_tail = {}, a = {}, b = {};
  };

  // Turns a rate per unit of the base's argument, at one end, into one per unit of (y - mu) / s.
  QUINN_INLINE Vec stretched(int end, Vec rate) const {
    return outputs_.directed ? rate * stretches_[end].slope : rate;
  }

  // The chain rule at one end, from the partials in h and in log(dh / dy).
  QUINN_INLINE void add_end(Pull& pull, int end, Vec by_h, Vec by_log_slope) const {
    const Base<Vec>& base = bases_[end];
    const Vec by_tail = base.by_tail(by_h, by_log_slope);
    pull.lower_tail += base.r < Real(0) ? by_tail : Vec{};
    pull.upper_tail += base.r < Real(0) ? Vec{} : by_tail;
    Vec r = base.r, by_r = base.by_r(by_h, by_log_slope);
    if (outputs_.directed) {
      by_r = stretches_[end].backward(by_r, by_log_slope, pull.a, pull.b);
      r = stretches_[end].r0;
    }
    pull.r += by_r;
    pull.to_unit += by_r * r + by_log_slope;
  }

  QUINN_INLINE void store(const Pull& pull, const Frame& frame, Vec* out) const {
    out[Outputs::kLocation * kTile] = -pull.r * frame.to_unit;
    out[Outputs::kSpread * kTile] = -pull.to_unit * (frame.excess * frame.to_unit);
    out[outputs_.lower_tail() * kTile] = pull.lower_tail;
    out[outputs_.upper_tail() * kTile] = pull.upper_tail;
    if (!outputs_.directed) return;
    out[outputs_.first_stretch() * kTile] = pull.a;
    out[(outputs_.first_stretch() + 1) * kTile] = pull.b;
  }

  // Every term that the row needs has underflowed, so rescale by the largest of them.
  Vec fixed_saturated(Vec* u, const Vec* row, Vec top, Vec total) {
    const Vec* b = row + kBasis * kTile;
    Vec peak = splat(kNever), mixed = {};
    for (int k = 0; k < logits_; ++k) {
      u[k * kTile] = b[k * kTile] > Real(0) ? u[k * kTile] : splat(kNever);
      peak = max(peak, u[k * kTile]);
    }
    for (int k = 0; k < logits_; ++k) {
      mixed += u[k * kTile] = b[k * kTile] * exp_negative(u[k * kTile] - peak);
    }
    for (int k = 0; k < logits_; ++k) {
      u[k * kTile] = row[kFrequency] * (u[k * kTile] / mixed - share_[k] / total);
    }
    return row[kFrequency] * (peak - top + log(mixed / total));
  }

  // Over [start, start + length], in cells: each spline's mean (b_), its mean slope
  // (slope_) and its value at the start (first_).
  QUINN_INLINE void average_splines(Vec start, Vec length) {
    Vec* mean = b_.data() + atoms_;
    Vec* slope = slope_.data() + atoms_;
    Vec* first = first_.data() + atoms_;
    for (int k = 0; k < 2; ++k) mean[k] = slope[k] = first[k] = Vec{};
    start = clamp(start, 0, cells_);
    const Vec to_share = Real(1) / length;
    for (int c = 0; c < cells_; ++c) {
      const bool last = c + 1 == cells_;
      const Vec entry = max(start - Real(c), Vec{}), skipped = max(Real(c) - start, Vec{});
      // The last cell takes all that is left, since a start far out rounds to its end.
      const Vec reach = last ? length : min(Real(c + 1) - start, length);
      const Vec inside = max(reach - skipped, Vec{}), share = inside * to_share;
      const Quadratics middle(entry + Real(0.5) * inside), edge(entry);
      const Vec curve = inside * inside * Real(1.0 / 24);
      const Mask starts_here = (start >= Real(c)) & (start < Real(last ? c + 2 : c + 1));
      mean[c + 2] = slope[c + 2] = first[c + 2] = Vec{};
      QUINN_UNROLL
      for (int j = 0; j < 3; ++j) {
        mean[c + j] += share * (middle.value[j] + Real(j == 1 ? -2 : 1) * curve);
        slope[c + j] += share * middle.slope[j];
        first[c + j] += starts_here ? edge.value[j] : Vec{};
      }
    }
  }

  const Outputs outputs_;
  const int atoms_, cells_, logits_;
  const Real floor_;
  // The logit's offset log(area) cancels the M-spline's 1 / area, so a spline's
  // area appears only in the softmax's denominator.
  const std::vector<Real> area_;
  std::vector<Vec> share_, b_, slope_, first_;
  Frame frames_[kTile];
  Base<Vec> bases_[2 * kTile];
  Stretch<Vec> stretches_[2 * kTile];
};

}  // namespace quinn
