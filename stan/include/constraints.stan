/**
 * The values that stand for z in the weights that have a sign or are fixed.
 *
 * @param z Their sampled values, which are standard normal under the prior
 * @param signs 1 for a weight that is never negative, -1 for never positive, 0 for a fixed one
 * @param constants What is added: a fixed weight's value
 * @param softness Within this of zero, |z| is rounded so that its gradient is continuous
 * @return Vector of length rows(z)
 */
vector constrained(vector z, data vector signs, data vector constants, data real softness) {
  return constants + signs .* (sqrt(square(z) + square(softness)) - softness);
}
