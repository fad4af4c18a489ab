// Along a series, a row's z-score is its own noise plus some components, each with a share of the
// variance and a range:
//   1. passing: an autoregression, with a correlation of exp(-distance / range);
//   2. level: the same with a range beyond the data, and so a random walk within them;
//   3. slope: the level's drift, itself an autoregression;
//   4. and later: a season's sines and cosines, whose sizes are autoregressions.
// So the covariance of two rows is a sum over *states* of
//   size * loading * loading' * exp(-distance / range),
// where the slope's state has a negative size, and the level's makes up for that.
//
// What the filter did not foresee is an *innovation*. Those of different series on one *occasion*
// are equally correlated, which leaves each series' own distribution as it is.

/**
 * Predict each score from all the earlier ones of its series, by a Kalman filter.
 *
 * @param a Each row's score if it is one of the first M, and otherwise its lower end
 * @param b Its upper end
 * @param w The logits of each range within its limits, and then those of the shares
 * @param limits For each component: its range's least and greatest logarithms, its share's centre
 * @param component That of each state
 * @param sequence The rows in order of series and time
 * @param gap Each one's distance from the one before, in that order
 * @param loading Each one's loadings, in that order
 * @return Each row's predicted score and the variance that is left; then, given the row, its
 *   innovation's mean and 1 less its variance
 */
matrix filtered(vector a, vector b, int M, vector w, data matrix limits, data array[] int component,
                data array[] int sequence, data vector gap, data array[] vector loading) {
  int K = rows(limits);
  int J = size(component);
  vector[K] least = limits[ : , 1];
  vector[K] rate = exp(-least - (limits[ : , 2] - least) .* inv_logit(head(w, K)));
  vector[K] share = 0.999999 * head(softmax(append_row(limits[ : , 3] + tail(w, K), 0)), K);
  real excess = rate[2] / (rate[3] - rate[2]);
  vector[J] sizes = share[component];
  sizes[2] += share[3] * (1 + excess);
  sizes[3] = -share[3] * excess;
  vector[J] rates = rate[component];
  vector[J] state = zeros_vector(J);
  matrix[J, J] explained = rep_matrix(0, J, J);
  matrix[rows(a), 4] predicted;
  for (t in 1 : size(sequence)) {
    int i = sequence[t];
    vector[J] decay = exp(-gap[t] * rates);
    state = state .* decay;
    explained = explained .* (decay * decay');
    vector[J] along = explained * loading[t];
    real level = dot_product(loading[t], state);
    real spread = sqrt(1 - dot_product(loading[t], along));
    row_vector[2] own = [(a[i] - level) / spread, 1];
    if (i > M) {
      own = truncated((a[i] - level) / spread, (b[i] - level) / spread);
    }
    predicted[i] = [level, square(spread), own[1], own[2]];
    vector[J] gain = (sizes .* loading[t] - along) / spread;
    state += gain * own[1];
    explained += own[2] * gain * gain';
  }
  return predicted;
}

/**
 * What the shared shocks add to the log-likelihood. An interval counts as a noisy value.
 *
 * @param innovation The last two columns of `filtered`
 * @param rho Their correlation
 * @param occasion That of each row in the `sequence`
 */
real shared_shocks(matrix innovation, real rho, data array[] int sequence,
                   data array[] int occasion) {
  vector[max(occasion)] pull = zeros_vector(max(occasion));
  vector[max(occasion)] precision = zeros_vector(max(occasion));
  real total = 0;
  for (t in 1 : size(sequence)) {
    real surprise = innovation[sequence[t], 1];
    real known = innovation[sequence[t], 2];
    real more = inv(1 - rho * known);
    pull[occasion[t]] += surprise * more;
    precision[occasion[t]] += known * more;
    total += log(more) - rho * more * square(surprise);
  }
  for (k in 1 : max(occasion)) {
    total += rho * square(pull[k]) / (1 + rho * precision[k]) - log1p(rho * precision[k]);
  }
  return total / 2;
}
