// What each of the network's outputs means, as Network in Python lays them out.
#pragma once

#include <utility>
#include <vector>

#include "simd.hpp"

namespace quinn {

// The adaptive model has mu, log s, the atoms' logits, the splines' logits, and log(delta) for
// each tail. If it is `directed`, the a and b of stretch.hpp follow. If it is `exposed`,
// exposure.hpp says what the leading ones mean. The paper's model has the logits alone.
struct Outputs {
  static constexpr int kLocation = 0, kSpread = 1;
  bool adaptive;
  int atoms, count;
  bool directed, exposed, counts, ordered;
  int centre;  // of log y, if it is exposed

  // Reads all but the count, in that order.
  static Outputs read(const int*& v, int count) {
    const int* own = std::exchange(v, v + 7);
    return {own[0] != 0, own[1], count, own[2] != 0, own[3] != 0, own[4] != 0, own[5] != 0, own[6]};
  }

  int first_logit() const { return adaptive ? kSpread + 1 : 0; }
  int first_spline() const { return first_logit() + atoms; }
  int lower_tail() const { return first_stretch() - 2; }
  int upper_tail() const { return first_stretch() - 1; }
  int first_stretch() const { return count - 2 * directed; }
  int logits() const { return (adaptive ? lower_tail() : count) - first_logit(); }
  int linear() const { return adaptive ? first_spline() : 0; }  // these have linear terms

  // The adaptive model's splines are quadratic, on this many equal cells of [0, 1].
  int cells() const { return logits() - atoms - 2; }

  // What each logit's exponential is multiplied by in the softmax: 1, or its B-spline's area.
  std::vector<Real> areas() const {
    std::vector<Real> area(atoms, 1);
    area.resize(logits());
    for (int cell = 0; cell < cells(); ++cell) {
      Real* own = &area[atoms + cell];
      for (int j = 0; j < 3; ++j) own[j] += Real(j == 1 ? 4 : 1) / (6 * cells());
    }
    return area;
  }
};

QUINN_INLINE Vec largest(const Vec* u, int stride, int count) {
  Vec even = u[0], odd = u[(count - 1) * stride];
  for (int k = 1; k + 1 < count; k += 2) {
    even = max(even, u[k * stride]), odd = max(odd, u[(k + 1) * stride]);
  }
  return max(even, odd);
}

// Returns the largest of some logits, and the softmax's denominator relative to that. It fills
// `terms` with the numerators: the exponentials, times their areas if they are to be `Masses`.
template <bool Masses>
QUINN_INLINE auto softmax(const Vec* u, int stride, const Real* area, std::vector<Vec>& terms) {
  const int count = terms.size();
  struct { Vec top, total; } found = {largest(u, stride, count), {}};
  Vec* e = terms.data();
  for (int k = 0; k < count; ++k) {
    const Vec height = exp_negative(u[k * stride] - found.top), mass = area[k] * height;
    e[k] = Masses ? mass : height;
    found.total += mass;
  }
  return found;
}

}  // namespace quinn
