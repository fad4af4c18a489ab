// The adaptive model's base: Jones and Pewsey's sinh-arcsinh map on a logistic distribution.
//
//   G(r) = logistic(h),   h = 2 sinh(delta asinh(r / 2)) / delta
//
// Each tail has its own delta. It is a power law near 0, exponential at 1 and an edge from about 5.

/** max(a, 0), in operations that Stan differentiates a whole vector at a time. */
vector positive_side(vector a) {
  // Two large partials cancel in `half`, where they cannot swamp the others that reach a.
  vector[rows(a)] half = 0.5 * a;
  return half + abs(half);
}

/**
 * delta asinh(r / 2) for positive r, and zero elsewhere. It stops at 40, where the density has
 * long been zero, so that an open end does not overflow.
 *
 * @param r Standardised responses
 * @param delta The upper tail's, for each row
 * @return Vector of length rows(r)
 */
vector tail_angle(vector r, vector delta) {
  vector[rows(r)] angle = delta .* asinh(0.5 * positive_side(r));
  return angle - positive_side(angle - 40);
}

/** h for positive r, and zero elsewhere. The arguments are those of tail_angle. */
vector tail_logit(vector r, vector delta) {
  return 2 * sinh(tail_angle(r, delta)) ./ delta;
}

/**
 * The CDF G, accurate to 1e-16 in absolute terms.
 *
 * @param r Standardised responses
 * @param tails Each row's lower and upper delta
 * @return G(r)
 */
vector base_probability(vector r, matrix tails) {
  return inv_logit(tail_logit(r, tails[ : , 2]) - tail_logit(-r, tails[ : , 1]));
}

/** G(min(r, 0)), with full relative accuracy. The arguments are those of base_probability. */
vector base_below(vector r, matrix tails) {
  return inv_logit(-tail_logit(-r, tails[ : , 1]));
}

/** 1 - G(max(r, 0)), likewise. */
vector base_above(vector r, matrix tails) {
  return inv_logit(-tail_logit(r, tails[ : , 2]));
}

/** log g(r). The arguments are those of base_probability. */
vector base_log_density(vector r, matrix tails) {
  vector[rows(r)] angle = tail_angle(r, tails[ : , 2]) + tail_angle(-r, tails[ : , 1]);
  vector[rows(r)] abs_h = tail_logit(r, tails[ : , 2]) + tail_logit(-r, tails[ : , 1]);
  return log(cosh(angle)) - 0.5 * log1p(0.25 * square(r)) - abs_h - 2 * log1p(exp(-abs_h));
}
