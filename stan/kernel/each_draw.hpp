// Inverts the CDFs of some draws apart, one in each lane, given the network's outputs for each.
//
// A draw's CDF is a cubic in each cell of its splines. So a quantile needs the cell, the root of
// that cubic, and the base's inverse, which is in closed form.
#pragma once

#include <vector>

#include "base.hpp"
#include "inverse_base.hpp"
#include "outputs.hpp"
#include "stretch.hpp"

namespace quinn {

class EachDraw {
 public:
  EachDraw(const Outputs& outputs, double floor, double reach)
      : outputs_(outputs), cells_(outputs.cells()), floor_(floor), reach_(reach),
        area_(outputs.areas()), height_(area_.size()), below_(cells_ + 1) {}

  // Takes the outputs, which lie `stride` vectors apart.
  void set(const Vec* out, int stride) {
    location_ = out[Outputs::kLocation * stride];
    spread_ = floor_ + exp(clamp(out[Outputs::kSpread * stride], -80, 80));
    lower_delta_ = exp(clamp(out[outputs_.lower_tail() * stride], -20, 20));
    upper_delta_ = exp(clamp(out[outputs_.upper_tail() * stride], -20, 20));
    for (int j = 0; j < 2 * outputs_.directed; ++j) {
      stretch_[j] = out[(outputs_.first_stretch() + j) * stride];
    }
    const Vec* logits = out + outputs_.first_logit() * stride;
    const Vec total = softmax<false>(logits, stride, area_.data(), height_).total;
    const Vec share = 1 / (double(cells_) * total);
    for (Vec& height : height_) height *= share;
    const Vec* e = &height_[outputs_.atoms];
    for (int c = 0; c < cells_; ++c) {
      below_[c + 1] = below_[c] + (e[c] + 4 * e[c + 1] + e[c + 2]) * (1.0 / 6);
    }
  }

  Vec atom(int which) const { return height_[which] * double(cells_); }

  // The probability of the first few `atoms`, and of the continuous part up to v.
  Vec cdf(double v, int atoms) const {
    Base<Vec> base;
    base.r = clamp((v - location_) / spread_, -kOpen, kOpen);
    if (outputs_.directed) base.r = Stretch<Vec>().forward(base.r, stretch_[0], stretch_[1]);
    base.delta = base.r < 0 ? lower_delta_ : upper_delta_;
    Base<Vec>::evaluate(&base, 1);
    const Vec position = double(cells_) * base.below, *e = &height_[outputs_.atoms];
    Vec t = position, total = {}, e0 = e[0], e1 = e[1], e2 = e[2];
    for (int c = 1; c < cells_; ++c) {
      const Mask past = position > double(c);
      t = past ? position - double(c) : t, total = past ? below_[c] : total;
      e0 = past ? e[c] : e0, e1 = past ? e[c + 1] : e1, e2 = past ? e[c + 2] : e2;
    }
    total += t * ((e0 + e1) * 0.5 + t * ((e1 - e0) * 0.5 + t * (e0 - 2 * e1 + e2) * (1.0 / 6)));
    for (int k = 0; k < atoms; ++k) total += atom(k);
    return (v - location_ <= reach_) | (base.r >= kOpen) ? total : splat(NAN);
  }

  Vec quantile(Vec mass) const {
    const Vec* e = &height_[outputs_.atoms];
    Vec cell = {}, rest = mass, e0 = e[0], e1 = e[1], e2 = e[2];
    for (int c = 1; c < cells_; ++c) {
      const Mask past = below_[c] < mass;
      cell = past ? splat(c) : cell;
      rest = past ? mass - below_[c] : rest;
      e0 = past ? e[c] : e0, e1 = past ? e[c + 1] : e1, e2 = past ? e[c + 2] : e2;
    }
    const Vec t = root((e0 + e1) * 0.5, (e1 - e0) * 0.5, (e0 - 2 * e1 + e2) * (1.0 / 6), rest);
    Vec r = base_quantile((cell + t) / double(cells_), lower_delta_, upper_delta_);
    if (outputs_.directed) r = Stretch<Vec>::inverse(r, stretch_[0], stretch_[1]);
    return (t == t) & (spread_ * r <= reach_) ? location_ + spread_ * r : splat(NAN);
  }

 private:
  static constexpr double kOpen = 1e100;  // stands for an open end, and its square is still finite
  static constexpr int kMostSteps = 60;
  static constexpr double kLastStep = 1e-7;  // Newton's error is about the square of its last step

  // Solves a1 t + a2 t^2 + a3 t^3 = target on [0, 1], by Newton's method guarded by bisection.
  static Vec root(Vec a1, Vec a2, Vec a3, Vec target) {
    Vec t = clamp(target / (a1 + a2 + a3), 0, 1), low = {}, high = splat(1);
    Mask moving = (t > 0) & (t < 1);
    for (int steps = 0; steps < kMostSteps && any(moving); ++steps) {
      const Vec miss = t * (a1 + t * (a2 + t * a3)) - target;
      const Vec step = miss / (a1 + t * (2 * a2 + 3 * t * a3)), next = t - step;
      low = miss < 0 ? t : low, high = miss > 0 ? t : high;
      const Mask trusted = (next >= low) & (next <= high);
      t = moving ? (trusted ? next : 0.5 * (low + high)) : t;
      // An extreme level puts the root next to an end, so the test is relative.
      moving &= ~(trusted & (abs(step) <= kLastStep * min(t, 1 - t) + 4e-16 * t));
    }
    return moving ? splat(NAN) : t;
  }

  const Outputs outputs_;
  const int cells_;
  const double floor_, reach_;
  const std::vector<double> area_;   // of each logit
  std::vector<Vec> height_, below_;  // each logit's in the density, and the mass below each cell
  Vec location_ = {}, spread_ = {}, lower_delta_ = {}, upper_delta_ = {}, stretch_[2] = {};
};

}  // namespace quinn
