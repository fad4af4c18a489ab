// Each kind of row's log-likelihood and its partials in the network's outputs.
//
// Every function takes one vector of rows. `out` points at its first output, with
// later outputs kTile apart, and each output is replaced by its partial times the
// row's weight. `row` points likewise at the row's fields. The plain twins are in
// include/likelihood.stan.
//
// With theta = softmax(u), a row's likelihood is L = sum_k theta_k b_k, and
//   d log L / d u_k = theta_k b_k / L - theta_k.
#pragma once

#include <vector>

#include "dense.hpp"

namespace quinn {

constexpr Real kNever = -1e30f;  // the logit of a term that takes no part

// Student's t with 4 degrees of freedom at r = 2 tan(phi), where
//   G = (2 + 3 sin - sin^3) / 4   and   g = 3 cos^5 / 8.
struct Student {
  Vec sin, cos;

  explicit Student(Vec r) {
    cos = Real(2) / sqrt(Real(4) + r * r);
    sin = Real(0.5) * r * cos;
  }
  Vec cdf() const { return Real(0.5) + sin * (Real(0.75) - Real(0.25) * sin * sin); }
};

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
  // The logits are the atoms' and then the splines'.
  Likelihood(bool adaptive, int atoms, int splines, double floor)
      : atoms_(atoms), cells_(splines - 2), logits_(atoms + splines), floor_(floor),
        area_(logits_, 1), share_(logits_), b_(logits_), slope_(logits_), first_(logits_) {
    if (!adaptive) return;
    // The logit's offset log(area) cancels the M-spline's 1 / area, so a spline's
    // area appears only in the softmax's denominator.
    for (int k = atoms; k < logits_; ++k) area_[k] = 0;
    for (int cell = 0; cell < cells_; ++cell) {
      for (int j = 0; j < 3; ++j) area_[atoms + cell + j] += Real(j == 1 ? 4 : 1) / (6 * cells_);
    }
  }

  // The paper's model. Fields: weight, then b for each logit.
  QUINN_INLINE Vec fixed(Vec* u, const Vec* row) {
    const Vec weight = row[0];
    const Vec* b = row + kTile;
    Vec* e = share_.data();
    const int n = logits_;
    const Vec top = largest(u);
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

  // An exact value y under the adaptive model. Fields: weight, y. With f the spline
  // density at z = G(r) and r = (y - mu) / s,
  //   log L = log f + log g - log s,   d log L / d r = g f' / f - 5 sin cos / 2.
  QUINN_INLINE Vec exact(Vec* out, const Vec* row) {
    const Vec weight = row[0];
    const Vec excess = exp(out[kTile]), to_unit = Real(1) / (floor_ + excess);
    const Vec r = (row[kTile] - out[0]) * to_unit;
    const Student t(r);
    const Vec position = t.cdf() * Real(cells_);
    const Vec cell = clamp(round(position - Real(0.5)), 0, cells_ - 1);
    const Quadratics basis(position - cell);

    Vec* u = out + 2 * kTile;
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

    const Vec top = largest(u), total = normaliser(u, top), to_total = -weight / total;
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

    const Vec cos2 = t.cos * t.cos, g = Real(0.375) * cos2 * cos2 * t.cos;
    const Vec by_r = g * slope * to_f * Real(cells_) - Real(2.5) * t.sin * t.cos;
    out[0] = -weight * by_r * to_unit;
    out[kTile] = -weight * (by_r * r + Real(1)) * excess * to_unit;
    return weight * (peak - top + log(Real(0.375) * f / total * to_unit) + Real(5) * log(t.cos));
  }

  // An interval under the adaptive model. Fields: weight, lower, upper, their
  // difference, then 1 for each atom covered. An atom alone has no width.
  //
  // The splines give the mass dz F, where F is their mean density over the interval.
  // Every difference between the two ends is written as a multiple of dsin, the
  // difference of their sines, so nothing cancels however narrow or remote it is.
  QUINN_INLINE Vec interval(Vec* out, const Vec* row) {
    const Vec weight = row[0], width = row[3 * kTile];
    const Vec* covers = row + 4 * kTile;
    const Vec excess = exp(out[kTile]), to_unit = Real(1) / (floor_ + excess);
    const Student lo((row[kTile] - out[0]) * to_unit), hi((row[2 * kTile] - out[0]) * to_unit);
    const Vec cos_angle = lo.cos * hi.cos + lo.sin * hi.sin;
    const Vec sin_angle = Real(0.5) * (width * to_unit * hi.cos) * lo.cos;
    const Vec dsin = cos_angle > Real(0) ? (lo.cos + hi.cos) * sin_angle / (Real(1) + cos_angle)
                                         : hi.sin - lo.sin;
    const Vec lo2 = lo.cos * lo.cos, hi2 = hi.cos * hi.cos;
    const Vec dz_dsin = Real(0.375) * (lo2 + hi2) + Real(0.125) * dsin * dsin;
    const Vec log_dz = width > Real(0) ? log(dsin) + log(dz_dsin) : splat(kNever);
    average_splines(lo.cdf() * Real(cells_), max(dsin * dz_dsin * Real(cells_), splat(1e-20f)));

    Vec* u = out + 2 * kTile;
    const Vec top = largest(u), total = normaliser(u, top);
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

    // For h = g (moving mu) or h = r g (moving log s), the mass changes by
    //   -(f h)(hi) + (f h)(lo) = -dz (F' h(hi) + f(lo) dh / dz).
    const Vec dcos2 = -(lo.sin + hi.sin), both = lo.cos * hi.cos;
    const Vec dg = Real(0.375) * dcos2 / (lo.cos + hi.cos) *
                   (lo2 * lo2 + hi2 * hi2 + both * (lo2 + both + hi2));
    const Vec drg = Real(0.75) * (hi2 * hi2 + lo.sin * dcos2 * (lo2 + hi2));
    slope *= Real(cells_) * hi2 * hi2;
    first /= dz_dsin;
    const Vec factor = -to_mixed * to_unit;
    out[0] = factor * (Real(0.375) * slope * hi.cos + first * dg);
    out[kTile] = factor * excess * (Real(0.75) * slope * hi.sin + first * drg);
    return weight * (peak - top + log(mixed / total));
  }

 private:
  QUINN_INLINE Vec largest(const Vec* u) const {
    Vec even = u[0], odd = u[(logits_ - 1) * kTile];
    for (int k = 1; k + 1 < logits_; k += 2) {
      even = max(even, u[k * kTile]);
      odd = max(odd, u[(k + 1) * kTile]);
    }
    return max(even, odd);
  }

  // Fills share_ with the softmax's terms and returns their sum.
  QUINN_INLINE Vec normaliser(const Vec* u, Vec top) {
    Vec total = {};
    Vec* e = share_.data();
    const Real* area = area_.data();
    for (int k = 0, n = logits_; k < n; ++k) total += e[k] = area[k] * exp_negative(u[k * kTile] - top);
    return total;
  }

  // Every term that the row needs has underflowed, so rescale by the largest of them.
  Vec fixed_saturated(Vec* u, const Vec* row, Vec top, Vec total) {
    const Vec* b = row + kTile;
    Vec peak = splat(kNever), mixed = {};
    for (int k = 0; k < logits_; ++k) {
      u[k * kTile] = b[k * kTile] > Real(0) ? u[k * kTile] : splat(kNever);
      peak = max(peak, u[k * kTile]);
    }
    for (int k = 0; k < logits_; ++k) {
      mixed += u[k * kTile] = b[k * kTile] * exp_negative(u[k * kTile] - peak);
    }
    for (int k = 0; k < logits_; ++k) {
      u[k * kTile] = row[0] * (u[k * kTile] / mixed - share_[k] / total);
    }
    return row[0] * (peak - top + log(mixed / total));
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

  const int atoms_, cells_, logits_;
  const Real floor_;
  std::vector<Real> area_;
  std::vector<Vec> share_, b_, slope_, first_;
};

}  // namespace quinn
