/**
 * One layer's weighted sums. Its weights are a row-major (1 + inputs) x outputs
 * matrix whose first row is the bias.
 *
 * @param x Inputs, one row for each observation
 * @param w The whole network's weights
 * @param start Index in w of this layer's first weight
 * @param outputs Number of units
 * @return Matrix of rows(x) x outputs
 */
matrix dense(matrix x, vector w, int start, int outputs) {
  // Stan fills matrices by columns, so this reads the transpose.
  return rep_matrix(segment(w, start, outputs)', rows(x))
         + x * to_matrix(segment(w, start + outputs, cols(x) * outputs), outputs, cols(x))';
}

/**
 * The outputs of a tanh network, without its linear terms.
 *
 * @param x Inputs, one row for each observation
 * @param w Weights, layer after layer
 * @param width Number of inputs, of units in each hidden layer, and of outputs
 * @param layer The layer whose weighted sums are wanted; size(width) - 1 for the outputs
 * @return Matrix of rows(x) x width[layer + 1]
 */
matrix network(data matrix x, vector w, data array[] int width, int layer) {
  int start = 1;
  for (l in 1 : (layer - 1)) {
    start += (1 + width[l]) * width[l + 1];
  }
  if (layer == 1) {
    return dense(x, w, start, width[2]);
  }
  return dense(tanh(network(x, w, width, layer - 1)), w, start, width[layer + 1]);
}
