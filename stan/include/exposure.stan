// With an exposure, the response is on a logarithmic scale and the network's first output m is
// the logarithm of its mean. A further output u sets the chance of zero, if that is an atom.

/**
 * mu, which is m less what the noise adds to a mean, and plus what the zeros take from it.
 *
 * @param m The first output
 * @param s The spread
 * @param u The atom's output, in one column or in none
 * @return Vector of length rows(m)
 */
vector exposed_location(vector m, vector s, matrix u) {
  vector[rows(m)] mu = m - 0.7 * square(s);
  return cols(u) > 0 ? mu + log1p_exp(u[ : , 1] - m) : mu;
}

/**
 * The atom's logit in the softmax, such that its odds are exp(u - m).
 *
 * @param m The first output
 * @param logits The atom's output u, then the splines' logits
 * @return Vector of length rows(m)
 */
vector exposed_atom(vector m, matrix logits) {
  return logits[ : , 1] - m + log(exp(logits[ : , 2 : ]) * rep_vector(1, cols(logits) - 1));
}
