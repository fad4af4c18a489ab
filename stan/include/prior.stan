/**
 * Log density of log t, up to a constant, where t has density proportional to
 * t^(k - 1) exp(-k t^2 / 2). The mean of t^2 is one; k = 1 is the half-normal,
 * a smaller k favours switching a group off, and a larger one holds t near one.
 *
 * @param log_t Logarithm of each group's scale, relative to its prior size
 * @param k Shape of each group's prior, positive
 * @return Log density, the Jacobian of the logarithm included
 */
real log_scale_lpdf(vector log_t, data vector k) {
  return dot_product(k, log_t - 0.5 * exp(2 * log_t));
}

/**
 * Each group's scale, and then a one for the weights whose scale is fixed.
 *
 * @param log_t Logarithm of each group's scale
 * @return Vector one longer than log_t
 */
vector group_scales(vector log_t) {
  vector[rows(log_t) + 1] t = rep_vector(1, rows(log_t) + 1);
  t[1 : rows(log_t)] = exp(log_t);
  return t;
}
