// The map of include/exposure.stan, after which the first output m is the logarithm of the mean.
//
//   mu = m - kSkew s^2 + softplus(u - m),   and the atom's odds are exp(u - m),
// where u is the output for the atom at zero, if there is one.
#pragma once

#include <vector>

#include "dense.hpp"
#include "outputs.hpp"

namespace quinn {

class Exposure {
 public:
  Exposure(const Outputs& outputs, double floor)
      : outputs_(outputs), splines_(outputs.logits() - outputs.atoms), floor_(floor),
        shares_(splines_ * kTile) {
    if (outputs.exposed) area_ = outputs.areas<Real>();
  }

  // Changes the outputs of a tile's vector v in place.
  QUINN_INLINE void forward(Vec* out, int v) {
    Vec& location = out[Outputs::kLocation * kTile];
    if (outputs_.atoms) {
      Vec& atom = out[outputs_.first_logit() * kTile];
      const Vec logit = atom - location, odds = exp_negative(-abs(logit));
      chance_[v] = (logit < Real(0) ? odds : splat(1)) / (Real(1) + odds);
      location += max(logit, Vec{}) + log(Real(1) + odds);
      atom = logit + log_total(out + outputs_.first_spline() * kTile, &shares_[v]);
    }
    const Vec excess = exp(out[Outputs::kSpread * kTile]), spread = floor_ + excess;
    location -= kSkew * spread * spread;
    by_spread_[v] = -2 * kSkew * spread * excess;
  }

  // Turns the partials in the changed outputs into those in the network's own.
  QUINN_INLINE void backward(Vec* out, int v) const {
    Vec& by_location = out[Outputs::kLocation * kTile];
    out[Outputs::kSpread * kTile] += by_location * by_spread_[v];
    if (!outputs_.atoms) return;
    Vec& by_atom = out[outputs_.first_logit() * kTile];
    Vec* by_spline = out + outputs_.first_spline() * kTile;
    for (int k = 0; k < splines_; ++k) by_spline[k * kTile] += by_atom * shares_[k * kTile + v];
    by_atom += by_location * chance_[v];
    by_location -= by_atom;
  }

 private:
  static constexpr Real kSkew = 0.7;

  // The logarithm of the splines' part of the softmax's denominator, and each one's share of it.
  QUINN_INLINE Vec log_total(const Vec* u, Vec* share) const {
    Vec top = u[0], total = {};
    for (int k = 1; k < splines_; ++k) top = max(top, u[k * kTile]);
    for (int k = 0; k < splines_; ++k) {
      total += share[k * kTile] = area_[outputs_.atoms + k] * exp_negative(u[k * kTile] - top);
    }
    const Vec to_total = Real(1) / total;
    for (int k = 0; k < splines_; ++k) share[k * kTile] *= to_total;
    return top + log(total);
  }

  const Outputs outputs_;
  const int splines_;
  const Real floor_;
  std::vector<Real> area_;
  std::vector<Vec> shares_;
  Vec chance_[kTile], by_spread_[kTile];
};

}  // namespace quinn
