/**
 * The last layer's weights to the splines and the tails, without the directions in which the
 * splines imitate a shift or a stretch.
 *
 * @param block Independent weights: a row for the bias, then one for each hidden unit
 * @param probe Measures those two directions in a row; outputs x 2
 * @param removal What each measure takes off the bias, and off a unit's row; each 2 x outputs
 * @param bias_mean The bias's prior mean
 * @return Matrix of the block's size
 */
matrix condition_logits(matrix block, data matrix probe, data array[] matrix removal,
                        data vector bias_mean) {
  matrix[rows(block), 2] measure = block * probe;
  return block - append_row(measure[1] * removal[1] - bias_mean', measure[2 : ] * removal[2]);
}

/**
 * Lower the two tails' biases smoothly, so that no row's log delta can pass a cap.
 *
 * @param block Weights as condition_logits gives them; the last two columns are the tails'
 * @param cap The largest log delta
 * @param sharpness Of the smooth minimum
 * @return Matrix of the block's size
 */
matrix cap_tails(matrix block, data real cap, data real sharpness) {
  matrix[rows(block), cols(block)] capped = block;
  for (k in (cols(block) - 1) : cols(block)) {
    // No tanh passes 1, so the units add at most this.
    real reach = sqrt((rows(block) - 1) * dot_self(block[2 : , k]) + 1e-12);
    capped[1, k] = -log_sum_exp(-sharpness * block[1, k], sharpness * (reach - cap)) / sharpness;
  }
  return capped;
}
