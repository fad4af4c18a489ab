// Student's t with 4 degrees of freedom, the adaptive model's base, in closed form.

/**
 * The CDF G, accurate to 1e-16 in absolute terms.
 *
 * @param r Standardised responses
 * @return G(r)
 */
vector base_probability(vector r) {
  vector[rows(r)] w = r ./ sqrt(4 + square(r));
  return 0.25 * square(1 + w) .* (2 - w);
}

/**
 * G(min(r, 0)), with full relative accuracy however far out r is.
 *
 * @param r Standardised responses
 * @return Probabilities of at most one half
 */
vector base_lower_tail(vector r) {
  // Two large partials cancel in `half`, where they cannot swamp the others that reach r.
  vector[rows(r)] half = 0.5 * r;
  vector[rows(r)] distance = abs(half) - half;
  vector[rows(r)] q = sqrt(4 + square(distance));
  vector[rows(r)] gap = 4 * inv(q .* (q + distance));
  return square(gap) .* (0.75 - 0.25 * gap);
}

/**
 * The log density.
 *
 * @param r Standardised responses
 * @return log g(r)
 */
vector base_log_density(vector r) {
  return log(0.375) - 2.5 * log1p(0.25 * square(r));
}
