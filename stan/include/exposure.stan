// With an exposure, the response is on a logarithmic scale, and the network's first output m is
// the logarithm of its mean. The other outputs then change the mean hardly at all.

/**
 * The mean of the Poisson count whose noise a count has.
 *
 * Where a direction must hold, it is found from the mean of the counts that are not zero. The noise
 * then changes only as their location does, and its logarithm falls at under half that rate.
 *
 * @param log_mean Of all the counts
 * @param log_positive_mean Of those that are not zero
 * @param directions Whether any covariate has a direction
 * @return Vector of length rows(log_mean)
 */
vector poisson_mean(vector log_mean, vector log_positive_mean, int directions) {
  if (directions) {
    return 2 * sinh(25 - positive_side(25 - positive_side(log_positive_mean)));
  }
  return exp(25 - positive_side(35 - positive_side(log_mean + 10)));
}

/**
 * What a count's s has above its floor: the network's own part, and a Poisson count's noise.
 * That noise fades as the own part vanishes, so counts can also vary less than Poisson's.
 *
 * @param expected The Poisson count's mean
 * @param own The network's own part of s
 * @return Vector of length rows(own)
 */
vector count_excess(vector expected, vector own) {
  vector[rows(own)] noise = 0.48 * square(expected ./ (expected + 0.5)) ./ (expected + 0.5);
  return sqrt(square(own) + noise .* own ./ (own + 0.0001));
}

/**
 * The log odds of zero: those of a negative binomial number of events, whose size is 8. That is
 * close to Poisson, but one stray zero cannot rule the fit.
 *
 * @param log_events The logarithm of the expected number of events
 * @return Vector of length rows(log_events)
 */
vector zero_log_odds(vector log_events) {
  vector[rows(log_events)] log_chance = -8 * log1p_exp(log_events - log(8));
  return log_chance - log1m_exp(log_chance);
}

/**
 * How far the logarithm of the mean lies above mu, among the responses that are not zero. That is
 * about 0.6 s^2 for a gamma distribution, and 1.1 s^2 for a lognormal one. It levels off, or a huge
 * s could cancel any m.
 *
 * @param s The spread
 * @return Vector of length rows(s)
 */
vector skew_allowance(vector s) {
  return 2 * tanh(0.35 * square(s));
}
