// A table of the energy loss in volumes, which fills itself as tracks come to need it.
//
// The formulae are a chain of logarithms, on which a core idles. So each octave of q/p is cut into 16 pieces, and each
// piece has a polynomial that is checked against the formulae. A piece depends only on its material, particle and q/p,
// so no result depends on what the table held before.

#include "generated/formulae.h"
#include "material/table.h"

// Only an entry with SIMD lanes and memory for the table asks for it. A GPU has other threads to run while one waits.
#define GP_LOSS_TABLE (GP_HOLDS_LOSS_TABLE && GP_MATERIAL && !GP_FLOAT32)  // for #if, where an undefined name is 0

#if GP_LOSS_TABLE
constexpr int kLossTerms = 8;
constexpr int kPieceBits = 48;         // of q/p's mantissa, which a piece leaves free
constexpr double kPieceReach = 0.061;  // of its middle: half a piece, and a step at the default tolerance beyond
constexpr double kPieceError = 1e-13;  // relative

// Loss::relative as a polynomial in the distance from a piece's middle.
template <class Number>
struct Polynomial {
  Number middle;
  Number reach;  // within which it holds; negative where it failed its check, as it does at a kink
  Number term[kLossTerms];
};

struct LossCurve : Polynomial<Real> {
  GP_INLINE Mask covers(const Real& qop) const { return abs(qop - middle) <= reach; }

  GP_INLINE Loss at(const Real& qop) const {
    const Real x = qop - middle;
    Real value = term[kLossTerms - 1], slope = value;
    GP_UNROLL for (int n = kLossTerms - 2; n >= 0; --n) {
      value = value * x + term[n];
      if (n > 0) slope = slope * x + value;
    }
    return {value * qop, slope * qop + value, value};
  }
};

GP_INLINE Real middle_of_piece(const Real& qop) {
  GP_EACH_PART(Real, Part((PartBits(qop.part[i]) & -(1ll << kPieceBits)) | 1ll << (kPieceBits - 1)));
}

// Kept apart, so that the step stays short enough for the processor's cache of instructions.
GP_CALLED GP_FLATTEN LossPair exact_losses(Real first, Real second, const Species& species,
                                           const Real& row, const Table& materials) {
  return mean_losses(first, second, species, material_in(materials, row));
}

// All zero bytes make an empty table.
class LossTable {
 public:
  // Gives the `wanted` lanes the polynomial of the piece with this middle.
  __attribute__((noinline)) void look_up(LossCurve& curve, const Mask& wanted, const Real& middle,
                                         const Species& species, const Real& row, const Table& materials) {
    for (unsigned left = lane_bits(wanted); left; left &= left - 1) {
      const int lane = __builtin_ctz(left);
      const Key key = {middle.lane(lane), row.lane(lane), species.mass.lane(lane), species.charge.lane(lane)};
      Piece& piece = pieces_[key.place()];
      if (!(piece.key == key)) {
        const Species own = {key.mass, key.charge, species.mass_per_charge.lane(lane), species.inverse_mass.lane(lane)};
        piece = {key, fit(key.middle, own, key.row, materials)};
      }
      const double* from = reinterpret_cast<const double*>(&piece.polynomial);
      double* to = reinterpret_cast<double*>(&curve) + lane;
      GP_UNROLL for (int i = 0; i < kWordsOf<LossCurve>; ++i) to[i * kLanes] = from[i];
    }
  }

 private:
  static constexpr int kPieces = 1024;

  struct Key {
    double middle, row, mass, charge;

    GP_INLINE bool operator==(const Key& o) const {
      return (middle == o.middle) & (row == o.row) & (mass == o.mass) & (charge == o.charge);
    }
    // The pieces of one particle in one material lie in a run, with its two charges side by side.
    GP_INLINE unsigned place() const {
      const unsigned long long start = (bits_of(row + mass + 0.25 * charge) * 0x9e3779b97f4a7c15ull) >> 54;
      return (start + 2 * (bits_of(middle) >> kPieceBits) + (middle < 0)) % kPieces;
    }
  };

  struct Piece {
    Key key;
    Polynomial<double> polynomial;
  };

  static GP_INLINE unsigned long long bits_of(double number) {
    unsigned long long bits;
    __builtin_memcpy(&bits, &number, sizeof bits);
    return bits;
  }

  static GP_INLINE Real in_lanes(const double (&four)[4]) {
    Real spread;
    GP_UNROLL for (int i = 0; i < kLanes; ++i) spread.part[i / kPartLanes][i % kPartLanes] = four[i % 4];
    return spread;
  }

  // Hermite's polynomial through the values and slopes at four of Chebyshev's nodes. Its error peaks at the checks.
  __attribute__((noinline)) static Polynomial<double> fit(double middle, const Species& species, const Real& row,
                                                          const Table& materials) {
    constexpr double kNodes[4] = {-0.92388, -0.38268, 0.38268, 0.92388}, kChecks[4] = {-1.0, -0.70711, 0.70711, 1.0};
    const double reach = kPieceReach * __builtin_fabs(middle);
    const Real nodes = Real(middle) + Real(reach) * in_lanes(kNodes);
    const Real checks = Real(middle) + Real(reach) * in_lanes(kChecks);
    const LossPair exact = exact_losses(nodes, checks, species, row, materials);
    const Real slopes = (exact.first.slope - exact.first.relative) / nodes;

    double x[kLossTerms], term[kLossTerms];
    GP_UNROLL for (int i = 0; i < kLossTerms; ++i) {
      x[i] = nodes.lane(i / 2) - middle, term[i] = exact.first.relative.lane(i / 2);
    }
    // Newton's divided differences, and then his form multiplied out.
    GP_UNROLL for (int order = 1; order < kLossTerms; ++order) {
      GP_UNROLL for (int i = kLossTerms - 1; i >= order; --i) {
        term[i] = order == 1 && i % 2 ? slopes.lane(i / 2) : (term[i] - term[i - 1]) / (x[i] - x[i - order]);
      }
    }
    GP_UNROLL for (int node = kLossTerms - 2; node >= 0; --node) {
      GP_UNROLL for (int i = node; i < kLossTerms - 1; ++i) term[i] -= x[node] * term[i + 1];
    }

    LossCurve curve;
    Polynomial<double> fitted = {middle, reach};
    curve.middle = middle;
    GP_UNROLL for (int i = 0; i < kLossTerms; ++i) curve.term[i] = fitted.term[i] = term[i];
    const Real expected = exact.second.relative;
    const Mask close = abs(curve.at(checks).relative - expected) <= kPieceError * abs(expected);
    return any(~close) ? Polynomial<double>{middle, -1.0} : fitted;
  }

  Piece pieces_[kPieces];
};
#else
class LossTable {};
#endif
