// Dependent rows keep their own distributions, and are joined by a Gaussian copula on their
// z-scores. Two scores have the covariance share exp(-distance / range).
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

/**
 * The noisy value that would leave a standard normal with the moments that it has in (a, b).
 *
 * @return The value and its variance
 */
row_vector as_value(real a, real b) {
  real log_mass = log_normal_mass(a, b);
  real at_a = exp(std_normal_lpdf(a) - log_mass);
  real at_b = exp(std_normal_lpdf(b) - log_mass);
  real known = square(at_a - at_b) + b * at_b - a * at_a + 1e-6;
  return [at_a - at_b, 1] / known;
}

/**
 * Predict each score from all the earlier ones of its series, by a Kalman filter.
 *
 * An interval is turned into a value in the light of its own prediction.
 *
 * @param a Each row's score if it is one of the first M, and otherwise its lower end
 * @param b Its upper end
 * @param sequence The rows in order of time
 * @param gap Each one's distance from the one before, in that order
 * @return Each row's predicted score, and the variance that this explains
 */
matrix filtered(vector a, vector b, int M, real range, real share, data array[] int sequence,
                data vector gap) {
  matrix[rows(a), 2] predicted;
  real level = 0;
  real explained = 0;
  for (j in 1 : size(sequence)) {
    int i = sequence[j];
    level *= exp(-gap[j] / range);
    explained *= exp(-2 * gap[j] / range);
    predicted[i] = [level, explained];
    real spread = sqrt(1 - explained);
    row_vector[2] own = [(a[i] - level) / spread, 1];
    if (i > M) {
      own = as_value((a[i] - level) / spread, (b[i] - level) / spread);
    }
    real gain = (share - explained) / (square(spread) * own[2]);
    level += gain * spread * own[1];
    explained += gain * (share - explained);
  }
  return predicted;
}

/**
 * The same from a few earlier neighbours of each row, which is Vecchia's approximation.
 * The first arguments are those of `filtered`.
 *
 * @param neighbour Each row's neighbours
 * @param distance For each row, those among its neighbours and itself, which comes last
 */
matrix kriged(vector a, vector b, int M, real range, real share, data array[,] int neighbour,
              data array[] matrix distance) {
  matrix[rows(a), 2] seen = append_col(a, rep_vector(1, rows(a)));
  for (i in (M + 1) : rows(a)) {
    seen[i] = as_value(a[i], b[i]);
  }
  matrix[rows(a), 2] predicted;
  for (i in 1 : rows(a)) {
    int m = size(neighbour[i]);
    matrix[m + 1, m + 1] covariance = share * exp(-distance[i] / range);
    vector[m] c = covariance[1 : m, m + 1];
    vector[m] w = add_diag(covariance[1 : m, 1 : m], seen[neighbour[i], 2] - share) \ c;
    predicted[i] = [dot_product(w, seen[neighbour[i], 1]), dot_product(w, c)];
  }
  return predicted;
}

/**
 * What the dependence adds to the log-likelihood. The rest of the arguments are described above.
 *
 * @param below The CDF at each row's two ends. A score stops at 6, so that an open end is finite
 * @param M How many rows come first and are exact. An interval's scores are at least 0.02 apart
 */
real copula_term(array[,] real below, int M, real range, real share, data array[] int sequence,
                 data vector gap, data array[,] int neighbour, data array[] matrix distance) {
  int N = size(below[1]);
  vector[N] z_lower = inv_Phi(fmin(fmax(to_vector(below[1]), 1e-9), 1 - 1e-9));
  vector[N] z_upper = inv_Phi(fmin(fmax(to_vector(below[2]), 1e-9), 1 - 1e-9));
  vector[N] missing = fmax(0.02 - (z_upper - z_lower), 0);
  vector[N] a = z_lower - missing / 2;
  vector[N] b = z_upper + missing / 2;
  a[1 : M] = z_lower[1 : M];
  matrix[N, 2] predicted = size(sequence) > 0
                           ? filtered(a, b, M, range, share, sequence, gap)
                           : kriged(a, b, M, range, share, neighbour, distance);
  real total = 0;
  for (i in 1 : N) {
    real level = predicted[i, 1];
    real spread = sqrt(1 - predicted[i, 2]);
    if (i <= M) {
      total += 0.5 * (square(z_lower[i]) - square((z_lower[i] - level) / spread)) - log(spread);
    } else {
      total += log_normal_mass((a[i] - level) / spread, (b[i] - level) / spread)
               - log_normal_mass(a[i], b[i]);
    }
  }
  return total;
}
