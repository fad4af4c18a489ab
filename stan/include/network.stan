/**
 * Read a row-major block of the flat weights.
 *
 * @param w The whole network's weights
 * @param start Index in w of the block's first weight
 * @param inputs Number of rows
 * @param outputs Number of columns
 * @return Matrix of inputs x outputs
 */
matrix weight_block(vector w, int start, int inputs, int outputs) {
  // to_matrix would make Stan differentiate all that follows one element at a time.
  matrix[inputs, outputs] block;
  for (i in 1 : inputs) {
    block[i] = segment(w, start + (i - 1) * outputs, outputs)';
  }
  return block;
}

/**
 * One layer's weighted sums. Its weights are the biases, then an inputs x outputs block.
 *
 * @param x Inputs, one row for each observation
 * @param w The whole network's weights
 * @param start Index in w of this layer's first weight
 * @param outputs Number of units
 * @return Matrix of rows(x) x outputs
 */
matrix dense(matrix x, vector w, int start, int outputs) {
  return x * weight_block(w, start + outputs, cols(x), outputs)
         + rep_matrix(w[start : (start + outputs - 1)]', rows(x));
}

/**
 * The outputs of a tanh network, without its linear terms.
 *
 * @param x Inputs, one row for each observation
 * @param w Weights, layer after layer
 * @param offsets What lookups add to the first layer's sums
 * @param width Number of inputs, of units in each hidden layer, and of outputs
 * @return Matrix of rows(x) x outputs
 */
matrix network(data matrix x, vector w, matrix offsets, data array[] int width) {
  int last = size(width) - 1;
  int widest = max(width[2 : last]);
  int start = 1 + (1 + width[1]) * width[2];
  // A Stan matrix cannot change size, so a narrower layer fills the first columns.
  matrix[rows(x), widest] h = rep_matrix(0, rows(x), widest);
  h[ : , 1 : width[2]] = tanh(dense(x, w, 1, width[2]) + offsets);
  for (l in 2 : (last - 1)) {
    matrix[rows(x), width[l + 1]] sums = dense(h[ : , 1 : width[l]], w, start, width[l + 1]);
    h[ : , 1 : width[l + 1]] = tanh(sums);
    start += (1 + width[l]) * width[l + 1];
  }
  return dense(h[ : , 1 : width[last]], w, start, width[last + 1]);
}
