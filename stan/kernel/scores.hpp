// A response's z-score in its own distribution, and that score's partials in the outputs.
//
// The twin is `cumulative` in include/copula.stan. The mass is measured from the nearer end of the
// base, so that both tails keep their accuracy.
#pragma once

#include <vector>

#include "likelihood.hpp"
#include "normal.hpp"

namespace quinn {

class Scores {
 public:
  explicit Scores(const Outputs& outputs)
      : outputs_(outputs), atoms_(outputs.atoms), cells_(outputs.cells()),
        area_(outputs.areas()), theta_(area_.size()), near_(area_.size()), part_(area_.size()) {}

  // Takes one vector's outputs, before either end of it is asked for.
  QUINN_INLINE void set(const Vec* out) {
    const Vec* u = out + outputs_.first_logit() * kTile;
    const Vec to_total = Real(1) / softmax<false>(u, kTile, area_.data(), theta_).total;
    for (Vec& each : theta_) each *= to_total;
  }

  // Returns the score of the mass below a point of the base, with the first `under` atoms.
  QUINN_INLINE Vec at(const Base<Vec>& base, Vec under) {
    upper_ = base.r >= Real(0);
    const Vec position = (upper_ ? base.above : base.below) * Real(cells_);
    const int last = theta_.size() - 1;
    for (int k = atoms_; k <= last; ++k) {
      near_[k] = upper_ ? theta_[last + atoms_ - k] : theta_[k];
      part_[k] = Vec{};
    }
    Vec density = {};
    mass_ = Vec{};
    const Real sixth = Real(1) / (6 * cells_);
    // The point lies in the nearer half of the cells.
    for (int c = 0; 2 * c <= cells_ && c < cells_; ++c) {
      const Vec into = position - Real(c), t = clamp(into, 0, 1), cube = t * t * t;
      const Vec falling = Real(3) * t * (Real(1) - t) + cube;
      Vec* part = &part_[atoms_ + c];
      part[0] += sixth * falling, part[1] += sixth * (Real(6) * t - falling - cube);
      part[2] += sixth * cube;
      const Quadratics basis(t);
      const Vec* e = &near_[atoms_ + c];
      const Vec here = e[0] * basis.value[0] + e[1] * basis.value[1] + e[2] * basis.value[2];
      density = into >= Real(0) ? here : density;
    }
    for (int k = 0; k < atoms_; ++k) {
      near_[k] = theta_[k];
      part_[k] = ((under > Real(k)) ^ upper_) ? splat(1) : Vec{};
    }
    for (int k = 0; k <= last; ++k) mass_ += near_[k] * part_[k];
    const Vec least = min(mass_, Real(1) - mass_), size = normal_above(max(least, splat(kLeast)));
    by_mass_ = least > kLeast ? Real(1) / normal_density(size) : Vec{};
    by_h_ = by_mass_ * density * base.below * base.above;
    return ((mass_ < Real(0.5)) ^ upper_) ? -size : size;
  }

  // After `at`, adds to the logits' partials, and returns the partial in h.
  QUINN_INLINE Vec backward(Vec by_z, Vec* by_out) const {
    Vec* by_logit = by_out + outputs_.first_logit() * kTile;
    const Vec by_mass = by_z * (upper_ ? -by_mass_ : by_mass_);
    for (int k = 0, last = theta_.size() - 1; k <= last; ++k) {
      const Vec part = k < atoms_ ? part_[k] : upper_ ? part_[last + atoms_ - k] : part_[k];
      by_logit[k * kTile] += by_mass * theta_[k] * (part - area_[k] * mass_);
    }
    return by_z * by_h_;
  }

 private:
  static constexpr Real kLeast = 1e-9;  // so no score passes 6

  const Outputs outputs_;
  const int atoms_, cells_;
  const std::vector<Real> area_;
  // Each logit's exponential over the total, the same from the nearer end, and its part so far.
  std::vector<Vec> theta_, near_, part_;
  Mask upper_;
  Vec mass_, by_mass_, by_h_;
};

}  // namespace quinn
