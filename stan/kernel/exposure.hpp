// The map of include/exposure.stan, after which the first output m is the logarithm of the mean.
//
// With f = exp(m - u), where u is the output for the atom at zero if there is one,
//   P(0) = (1 + f / kClusters)^-kClusters,   mu = m - log(1 - P(0)) - 2 tanh(kSkew s^2 / 2).
// For counts, s also holds a Poisson count's own noise.
#pragma once

#include <vector>

#include "outputs.hpp"
#include "simd.hpp"

namespace quinn {

// It maps one vector of outputs, which lie `stride` apart, and remembers the way back.
class Exposure {
 public:
  Exposure(const Outputs& outputs, double floor, int stride)
      : outputs_(outputs), stride_(stride), floor_(floor), area_(outputs.areas()),
        shares_(outputs.logits() - outputs.atoms) {}

  QUINN_INLINE void forward(Vec* out) {
    Vec& location = out[Outputs::kLocation * stride_];
    Vec& log_spread = out[Outputs::kSpread * stride_];
    const Real centre = outputs_.counts ? outputs_.centre : 0;
    const Vec log_mean = location + centre;
    if (outputs_.atoms) {
      Vec& atom = out[outputs_.first_logit() * stride_];
      const Vec x = log_mean - atom - Real(std::log(kClusters));
      const Vec small = exp_negative(-abs(x)), start = polynomial(small, 1, -0.5, 1.0 / 3, -0.25);
      const Vec log1p = small < Real(0.01) ? small * start : log(Real(1) + small);
      const Vec surprise = kClusters * (max(x, Vec{}) + log1p), zero = exp_negative(-surprise);
      const Vec series = polynomial(surprise, 1, -0.5, 1.0 / 6, -1.0 / 24, 1.0 / 120, -1.0 / 720);
      const Vec some = surprise < Real(0.1) ? surprise * series : Real(1) - zero;
      odds_rate_ = kClusters * (x < Real(0) ? small : splat(1)) / ((Real(1) + small) * some);
      zero_ = zero;
      const Vec log_some = log(some);
      location -= log_some;
      const Vec* splines = out + outputs_.first_spline() * stride_;
      const auto [top, total] = softmax<true>(splines, stride_, &area_[outputs_.atoms], shares_);
      for (Vec& share : shares_) share *= Real(1) / total;
      atom = top + log(total) - surprise - log_some;
    }
    Vec excess = exp(clamp(log_spread, -40, 20));
    if (outputs_.counts) {
      excess = with_noise(excess, outputs_.ordered ? location + centre : log_mean);
      log_spread = log(excess);
    }
    const Vec spread = floor_ + excess;
    const Vec level = tanh(Real(0.5) * kSkew * spread * spread);
    location -= Real(2) * level;
    skew_rate_ = -2 * kSkew * min(spread * excess, splat(50)) * (Real(1) - level * level);
  }

  // Turns the partials in the mapped outputs into those in the network's own.
  QUINN_INLINE void backward(Vec* out) const {
    Vec& by_location = out[Outputs::kLocation * stride_];
    Vec& by_spread = out[Outputs::kSpread * stride_];
    by_spread += by_location * skew_rate_;
    if (outputs_.counts && outputs_.ordered) by_location += by_spread * noise_rate_;
    if (outputs_.atoms) {
      Vec& by_atom = out[outputs_.first_logit() * stride_];
      Vec* by_spline = out + outputs_.first_spline() * stride_;
      for (size_t k = 0; k < shares_.size(); ++k) by_spline[k * stride_] += by_atom * shares_[k];
      by_atom = (by_atom + by_location * zero_) * odds_rate_;
      by_location -= by_atom;
    }
    if (outputs_.counts && !outputs_.ordered) by_location += by_spread * noise_rate_;
    if (outputs_.counts) by_spread *= own_rate_;
  }

 private:
  static constexpr Real kSkew = 0.7, kClusters = 8, kPoisson = 0.48, kFades = 1e-4;

  // This is `count_excess` of `poisson_mean`. It sets the slopes of its logarithm in log(own) and
  // in `log_mean`, which is that of the counts that are not zero if the fit is ordered.
  QUINN_INLINE Vec with_noise(Vec own, Vec log_mean) {
    const Real lowest = outputs_.ordered ? 0 : -10;
    const Vec grown = exp(clamp(log_mean, lowest, 25));
    const Vec shrunk = outputs_.ordered ? Real(1) / grown : Vec{}, mean = grown - shrunk;
    const Vec to_sum = Real(1) / (mean + Real(0.5)), kept = own / (own + kFades);
    const Vec ratio = mean * to_sum, factor = kPoisson * kept * ratio * to_sum;
    const Vec square = own * own + factor * ratio;
    own_rate_ = (own * own + Real(0.5) * factor * ratio * (Real(1) - kept)) / square;
    const Vec rate = factor * (Real(1) - Real(1.5) * ratio) * ((grown + shrunk) * to_sum) / square;
    noise_rate_ = (log_mean > lowest) & (log_mean < Real(25)) ? rate : Vec{};
    return sqrt(square);
  }

  const Outputs outputs_;
  const int stride_;
  const Real floor_;
  const std::vector<Real> area_;
  std::vector<Vec> shares_;
  Vec zero_, odds_rate_, skew_rate_, own_rate_, noise_rate_;
};

}  // namespace quinn
