// Dependent rows keep their own distributions, and are joined by a Gaussian copula on their
// z-scores. On a map, two scores have the covariance share exp(-distance / range). series.stan has
// that of a series.
//
// The likelihood is a product over the rows, each given those before it. To later rows an
// interval is a noisy `value`, with a `variance` above 1.

/**
 * The CDF at one point of each row.
 *
 * @param u Logits, one row for each point
 * @param r The points, standardised
 * @param tails The base's parameters for each
 * @param area Integral of each B-spline over [0, 1]
 * @param passed Whether each atom lies below each point
 * @return Vector of length rows(u)
 */
vector cumulative(matrix u, vector r, matrix tails, data vector area, data matrix passed) {
  int A = cols(passed);
  int K = rows(area);
  vector[rows(u)] z = base_probability(r, tails);
  // Stan 2.39 cannot compile this call with plain zeros.
  matrix[rows(u), K] splines = spline_masses(0 * z, z, K);
  matrix[rows(u), A + K] b = append_col(passed, rep_matrix(0, rows(u), K))
                             + splines * append_col(rep_matrix(0, K, A), diag_matrix(inv(area)));
  return ((exp(u) .* b) * rep_vector(1, A + K)) ./ (exp(u) * rep_vector(1, A + K));
}

/** log P(a < Z < b) for a standard normal Z, however remote the interval is. */
real log_normal_mass(real a, real b) {
  real near = a + b < 0 ? -b : a;
  real far = a + b < 0 ? -a : b;
  // Before erfc underflows, the density's ratio to it is known well enough.
  if (near > 30) {
    return std_normal_lpdf(near) - log(near + 1 / near)
           + log1m_exp(0.5 * (square(near) - square(far))
                       + log((near + 1 / near) / (far + 1 / far)));
  }
  return log(0.5 * (erfc(near / sqrt2()) - erfc(far / sqrt2())));
}

/** The mean of a standard normal within (a, b), and 1 less its variance. */
row_vector truncated(real a, real b) {
  real log_mass = log_normal_mass(a, b);
  real at_a = exp(std_normal_lpdf(a) - log_mass);
  real at_b = exp(std_normal_lpdf(b) - log_mass);
  return [at_a - at_b, square(at_a - at_b) + b * at_b - a * at_a];
}

/**
 * Predict each score from a few earlier neighbours, which is Vecchia's approximation.
 *
 * @param a Each row's score if it is one of the first M, and otherwise its lower end
 * @param b Its upper end
 * @param neighbour Each row's neighbours
 * @param distance For each row, those among its neighbours and itself, which comes last
 * @return Each row's predicted score, and the variance that is left
 */
matrix kriged(vector a, vector b, int M, real range, real share, data array[,] int neighbour,
              data array[] matrix distance) {
  matrix[rows(a), 2] seen = append_col(a, rep_vector(1, rows(a)));
  for (i in (M + 1) : rows(a)) {
    row_vector[2] own = truncated(a[i], b[i]);
    seen[i] = [own[1], 1] / (own[2] + 1e-6);
  }
  matrix[rows(a), 2] predicted;
  for (i in 1 : rows(a)) {
    int m = size(neighbour[i]);
    matrix[m + 1, m + 1] covariance = share * exp(-distance[i] / range);
    vector[m] c = covariance[1 : m, m + 1];
    vector[m] w = add_diag(covariance[1 : m, 1 : m], seen[neighbour[i], 2] - share) \ c;
    predicted[i] = [dot_product(w, seen[neighbour[i], 1]), 1 - dot_product(w, c)];
  }
  return predicted;
}

/**
 * Each row's z-score if it is one of the first M, and otherwise those of its two ends.
 *
 * @param below The CDF at each row's two ends. A score stops at 6, so that an open end is finite
 * @return Two columns. An interval's scores are at least 0.02 apart
 */
matrix scores(array[,] real below, int M) {
  int N = size(below[1]);
  vector[N] z_lower = inv_Phi(fmin(fmax(to_vector(below[1]), 1e-9), 1 - 1e-9));
  vector[N] z_upper = inv_Phi(fmin(fmax(to_vector(below[2]), 1e-9), 1 - 1e-9));
  vector[N] missing = fmax(0.02 - (z_upper - z_lower), 0);
  vector[N] a = z_lower - missing / 2;
  a[1 : M] = z_lower[1 : M];
  return append_col(a, z_upper + missing / 2);
}

/**
 * What the dependence adds to the log-likelihood.
 *
 * @param predicted Each row's predicted score, and the variance that is left
 */
real copula_term(vector a, vector b, int M, matrix predicted) {
  real total = 0;
  for (i in 1 : rows(a)) {
    real level = predicted[i, 1];
    real spread = sqrt(predicted[i, 2]);
    if (i <= M) {
      total += 0.5 * (square(a[i]) - square((a[i] - level) / spread));
      // Scores that are held at their limit are all alike, and must gain nothing by a narrow noise.
      total -= abs(a[i]) < 5.99 ? log(spread) : 0;
    } else {
      total += log_normal_mass((a[i] - level) / spread, (b[i] - level) / spread)
               - log_normal_mass(a[i], b[i]);
    }
  }
  return total;
}
