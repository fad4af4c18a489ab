/**
 * What a table of weights adds to each row: the column of the row's level.
 *
 * @param w The whole network's weights
 * @param start Index in w of the table's first weight; it is row-major
 * @param height Number of the table's rows
 * @param levels Number of its columns
 * @param level Each observation's level
 * @return Matrix of size(level) x height
 */
matrix looked_up(vector w, int start, int height, int levels, data array[] int level) {
  matrix[size(level), height] entries;
  for (j in 1 : height) {
    entries[ : , j] = segment(w, start + (j - 1) * levels, levels)[level];
  }
  return entries;
}
