// How covariates that have a direction change the spread, with no quantile going the other way.
//
// They raise an output b and lower an output a. The middle of the noise is stretched by w(a + b),
// its lower tail by w(a) and its upper by w(b), and all of it moves up by 3.5 (b - a). Since w has
// a slope under 1 and the middle ends at 3.5, that move outweighs the stretch at every level.

/** w(t): positive, 1 at 0, and close to 1 + t unless that is small. */
vector stretch_width(vector t) {
  return 0.48 * (1 + t + sqrt(square(1 + t) + 25.0 / 144));
}

/** How far p is through the turn from the middle to the upper tail, from 0 to 1. */
vector turned(vector p) {
  return 1 - positive_side(1 - positive_side(p - 2.25) / 1.25);
}

/** The integral of `turned`. */
vector hinge(vector p) {
  return 0.625 * square(turned(p)) + positive_side(p - 3.5);
}

/**
 * Undo the stretch.
 *
 * @param r0 Standardised responses
 * @param ab Each row's a and b
 * @return Matrix of rows(r0) x 2: the base's argument r, and log(dr / dr0)
 */
matrix unstretched(vector r0, matrix ab) {
  vector[rows(r0)] middle = stretch_width(ab[ : , 1] + ab[ : , 2]);
  vector[rows(r0)] p = (r0 - 3.5 * (ab[ : , 2] - ab[ : , 1])) ./ middle;
  vector[rows(r0)] below = middle ./ stretch_width(ab[ : , 1]) - 1;
  vector[rows(r0)] above = middle ./ stretch_width(ab[ : , 2]) - 1;
  matrix[rows(r0), 2] inner;
  inner[ : , 1] = p + above .* hinge(p) - below .* hinge(-p);
  inner[ : , 2] = log1p(above .* turned(p) + below .* turned(-p)) - log(middle);
  return inner;
}
