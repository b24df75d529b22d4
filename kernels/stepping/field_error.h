// The error of a step from the field that its stages did not sample.
//
// The paper's stages know the field at three points, and so only as a parabola. The estimate samples each cell between
// them. Where the field is rough, the step is done again cell by cell.

#include "field/sum.h"

struct FieldError {
  Real error_squared;  // of the step, from the field that its stages missed
  Mask rough;
};

#if GP_MAGNETS
// A cubic map's safe step rules out what the stages cannot see. But a step's own estimate is blind to a field that is
// odd about its middle, as an edge within one cell is. That shows in the gradient there.
struct FieldErrorEstimate {
  Vec3 start, middle, end;
  FieldSample before, halfway, after;

  GP_INLINE void note(const Vec3& position, const FieldSample& b) {
    start = middle, middle = end, end = position, before = halfway, halfway = after, after = b;
  }

  GP_INLINE FieldError estimate(const Real& h, const Real& qop, const Real& coupling, const Mask&, const Nodes&,
                                const Options&) const {
    const Vec3 move = end - start;
    const Vec3 odd =
        after.value - before.value - (move.x * halfway.by_x + move.y * halfway.by_y + move.z * halfway.by_z);
    // A stiffer track counts as one of 1 GeV, for the sake of its derivative by q/p.
    const Real scale = (1.0 / 3.0) * h * h * max(abs(qop), 1.0) * coupling;
    return {scale * scale * dot(odd, odd), Mask(false)};
  }
};
#elif GP_STEPPER == GP_PAPER && GP_FIELD != GP_CONSTANT
struct PlacedSample {
  Vec3 position;
  FieldSample b;

  // The gradient counts as the field that a neighbouring track gains from it.
  GP_INLINE Real size_squared() const { return dot(b.value, b.value) + kNeighbour * kNeighbour * gradient_squared(b); }
  GP_INLINE PlacedSample plus(const Real& w, const PlacedSample& o) const {
    return {position + w * o.position,
            {b.value + w * o.b.value, b.by_x + w * o.b.by_x, b.by_y + w * o.b.by_y, b.by_z + w * o.b.by_z}};
  }
};

struct FieldErrorEstimate {
  PlacedSample first, middle, last;

  // Takes the three points in their order.
  GP_INLINE void note(const Vec3& position, const FieldSample& b) {
    first = middle, middle = last, last = {position, b};
  }

  GP_INLINE FieldError estimate(const Real& h, const Real& qop, const Real& coupling, const Mask& wanted,
                                const Nodes& nodes, const Options& options) const {
    const Vec3 chord = last.position - first.position;
    const Real cells = select(wanted & (coupling > 0.0), cells_along(chord, options), 0.0);
    const Real samples = select(cells > 1.0, floor(cells) + 1.0, 0.0);
    const PlacedSample rise = last.plus(-1.0, first), bow = first.plus(-2.0, middle).plus(1.0, last);
    Real size = max(max(first.size_squared(), middle.size_squared()), last.size_squared());
    // A kink is the jump of the gradient times a cell's length. Within that length the stages see it themselves.
    Real kink = select((cells > 0.0) & (samples == 0.0), gradient_squared(rise.b) * h * h / (cells * cells), 0.0);
    Real unseen = 0.0;
    for (Real i = 0.5; any(i < samples); i = i + 1.0) {
      const Mask counts = i < samples;
      const Real t = select(counts, i / samples, 0.0);
      const PlacedSample expected = first.plus(t, rise).plus(2.0 * t * (t - 1.0), bow);
      const Vec3& at = expected.position;
      const PlacedSample here = {at, Cell(nodes, options, at, chord, Mask(false)).at(at, options)};
      const Real difference = select(counts, here.plus(-1.0, expected).size_squared(), 0.0);
      size = select(counts, max(size, here.size_squared()), size);
      kink = max(kink, 64.0 * difference);  // a chord is off by an eighth of the kinks at its ends
      unseen = unseen + sqrt(difference);
    }
    // A track that is too stiff to feel a magnet still has its derivative by q/p.
    const Real shift = 0.5 * h * h * max(abs(qop), kLeastQop) * coupling * unseen / max(samples, 1.0);
    return {shift * shift, kink > (kRough * kRough) * size};
  }
};
#else
struct FieldErrorEstimate {
  GP_INLINE void note(const Vec3&, const FieldSample&) {}
  GP_INLINE FieldError estimate(const Real&, const Real&, const Real&, const Mask&, const Nodes&,
                                const Options&) const {
    return {0.0, Mask(false)};
  }
};
#endif
